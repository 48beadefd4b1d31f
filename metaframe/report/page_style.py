"""The report's style sheet, for the screen and for paper."""

STYLE = """
:root { color-scheme: light; }
body { font: 15px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif; color: #222;
  background: #fff; max-width: 60rem; margin: 2.5rem auto; padding: 0 1.25rem; }
header p { margin: 0; color: #666; }
h1 { font-size: 1.7em; line-height: 1.2; margin: 0.1em 0 0; }
h2 { font-size: 1.2em; color: #1f5c99; border-bottom: 1px solid #ccc; margin: 1.8em 0 0.6em; }
h1, p, li, .facts td { overflow-wrap: anywhere; }
section { overflow-x: auto; }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2em 0.6em; vertical-align: top; }
tr > :first-child { padding-left: 0; }
thead th { border-top: 1.5px solid #222; border-bottom: 1px solid #222; vertical-align: bottom; }
tbody td { border-bottom: 1px solid #e8e8e8; }
td[style$="right"] { white-space: nowrap; }
.facts td { border: 0; }
.facts th { width: 10em; font-weight: 600; }
figure { margin: 1.5em 0; }
img { display: block; max-width: 100%; }
figcaption { color: #555; font-size: 0.9em; }
#warnings ul { margin: 0; padding: 0.6em 1em 0.6em 2em; background: #fdf4ec;
  border-left: 4px solid #c2571a; }
#methods ol { font-size: 0.9em; }
@page { margin: 18mm; }
@media print {
  body { font-size: 9.5pt; max-width: none; margin: 0; padding: 0; }
  section { overflow-x: visible; }
  th, td { padding: 0.15em 0.45em; }
  h2 { break-after: avoid; }
  tr, li, figure { break-inside: avoid; }
  img { max-height: 215mm; }
}
"""
