# The other scripts source this file. It moves to the checkout, and names the virtual environment and its programs.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
venv="${VENV:-.venv}"
case "$(uname -s)" in
MINGW* | MSYS*) # Git Bash on Windows
    programs="$venv/Scripts"
    system_python="${PYTHON:-python}"
    ;;
*)
    programs="$venv/bin"
    system_python="${PYTHON:-python3}"
    ;;
esac
