"""Runs every `bench_*.py` beside this file, or those named, each in a process of its own.

python -m tests.bench [NAME ...] [--full]
"""

import subprocess
import sys
from pathlib import Path

known = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
flags = [word for word in sys.argv[1:] if word.startswith("-")]
names = [word for word in sys.argv[1:] if word not in flags] or known
if strangers := set(names) - set(known):
    sys.exit(f"no benchmark {', '.join(sorted(strangers))}; there are {', '.join(known)}")
failed = []
for name in names:
    print(f"\n## {name}\n", flush=True)
    if subprocess.run([sys.executable, "-m", f"tests.bench.bench_{name}", *flags]).returncode:
        failed.append(name)
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
