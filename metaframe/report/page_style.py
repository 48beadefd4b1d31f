"""The report's style sheet, for the screen and for paper."""

STYLE = """
:root { color-scheme: light dark; --ink: #222; --paper: #fff; --soft: #555; --accent: #1f5c99;
  --rule: #ccc; --faint: #e8e8e8; --alert: #fdf4ec; }
@media screen and (prefers-color-scheme: dark) {
  :root { --ink: #e6e6e6; --paper: #16181b; --soft: #b0b0b0; --accent: #8cbcee; --rule: #555;
    --faint: #303338; --alert: #33241a; }
}
body { font: 15px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif; color: var(--ink);
  background: var(--paper); max-width: 60rem; margin: 2.5rem auto; padding: 0 1.25rem; }
header p { margin: 0; color: var(--soft); }
h1 { font-size: 1.7em; line-height: 1.2; margin: 0.1em 0 0; }
h2 { font-size: 1.2em; color: var(--accent); border-bottom: 1px solid var(--rule);
  margin: 1.8em 0 0.6em; }
#finding { font-size: 1.15em; }
h1, p, li, .facts td { overflow-wrap: anywhere; }
section { overflow-x: auto; }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2em 0.6em; vertical-align: top; }
tr > :first-child { padding-left: 0; }
thead th { border-top: 1.5px solid; border-bottom: 1px solid; vertical-align: bottom; }
tbody td { border-bottom: 1px solid var(--faint); }
td[style$="right"] { white-space: nowrap; }
.facts td { border: 0; }
.facts th { width: 10em; font-weight: 600; }
figure { margin: 1.5em 0; }
img { display: block; max-width: 100%; }
figcaption { color: var(--soft); font-size: 0.9em; }
#warnings ul { margin: 0; padding: 0.6em 1em 0.6em 2em; background: var(--alert);
  border-left: 4px solid #c2571a; }
#methods ol { font-size: 0.9em; }
@page { margin: 18mm; }
@media print {
  body { font-size: 9.5pt; max-width: none; margin: 0; padding: 0; }
  section { overflow-x: visible; }
  th, td { padding: 0.15em 0.45em; }
  h2 { break-after: avoid; }
  tr, li, figure { break-inside: avoid; }
  img { max-height: 215mm; object-fit: contain; object-position: left; }
}
"""
