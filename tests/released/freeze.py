"""Copy a release's examples here: python tests/released/freeze.py COMMIT."""

import json
import re
import subprocess
import sys
from pathlib import Path


def git(*arguments):
    return subprocess.check_output(["git", *arguments], encoding="utf-8")


def examples(commit):
    pages = git("ls-tree", "-r", "--name-only", commit, "README.md", "docs").split()
    found = {}
    for page in pages:
        if page.endswith(".md"):
            text = git("show", f"{commit}:{page}")
            blocks = re.findall(r"(?ms)^```python\n(.*?)^```", text)
            commands = re.findall(r"(?m)^metaframe (--example [a-z].*)", text.replace("\\\n", " "))
            if blocks or commands:
                found[page] = {"python": "\n".join(blocks).splitlines(), "commands": commands}
    return found


if __name__ == "__main__":
    commit = sys.argv[1]
    text = json.dumps(examples(commit), indent=1, ensure_ascii=False)
    Path(__file__).with_name(f"{commit}.json").write_text(text + "\n", "utf-8")
