"""Run every benchmark, or those named, one after another: `python -m benchmarks [NAME ...]`."""

import subprocess
import sys

NAMES = (
    "measured", "estimator", "roofs", "hindsight", "closed_loop", "what_if", "forecasts", "outlook",
    "clear_sky", "baseline", "ghi", "simulator",
    "replay", "tables", "gateway", "memory", "modbus_polling",
    "faults", "soak", "modbus_fuzz", "mqtt_fuzz", "site_fuzz",
)  # fmt: skip

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"No benchmark is called {', '.join(sorted(unknown))}. Choose from: {', '.join(NAMES)}.")
failed = []
for name in sys.argv[1:] or NAMES:
    print(f"\n## {name}\n", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
        failed.append(name)
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
