"""phonometry needs Python 3.13, so the peers get an environment of their own."""

import json
import os
import subprocess
from pathlib import Path

PEERS = Path(".venv-peers")


def run_peers(script):
    """What that script of this folder prints, as JSON. None without Python 3.13."""
    python = PEERS / "bin" / "python"
    try:
        if not (PEERS / "installed").exists():
            subprocess.run(["python3.13", "-m", "venv", PEERS], check=True, env=os.environ | {"PYENV_VERSION": "3.13"})
            subprocess.run([python, "-m", "pip", "install", "-qq", "phonometry==3.3.0", "pyfar==0.8.1"], check=True)
            (PEERS / "installed").touch()
    except (OSError, subprocess.CalledProcessError) as error:
        print(f"phonometry and pyfar are left out, because they need python3.13: {error}")
        return None
    return json.loads(subprocess.run([python, "-m", f"benchmarks.{script}"], check=True, stdout=subprocess.PIPE).stdout)
