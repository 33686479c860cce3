"""Runs clang-tidy once on each C++ file of the build in the given folder; a kernel as its AVX2 copy."""

import json
import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

commands = {}
for entry in json.loads(Path(sys.argv[1], "compile_commands.json").read_text()):
    if "/src/cpp/" in entry["file"] and (entry["file"] not in commands or "=avx2" in entry["command"]):
        # The precompiled headers are the build compiler's, which clang cannot read.
        commands[entry["file"]] = entry | {
            "command": re.sub(r"-include \S*cmake_pch\S*", "", entry["command"])
        }


def check(file):
    arguments = ["clang-tidy", "--quiet", "-p", folder, "--extra-arg=-Wno-error", file]
    done = subprocess.run(arguments, capture_output=True, text=True, check=False)
    if done.returncode:
        print(done.stdout, done.stderr, flush=True)
    return done.returncode


with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(os.cpu_count()) as pool:
    Path(folder, "compile_commands.json").write_text(json.dumps(list(commands.values())))
    failures = sum(map(bool, pool.map(check, commands)))
print(f"clang-tidy: {failures} of {len(commands)} files have findings")
sys.exit(bool(failures))
