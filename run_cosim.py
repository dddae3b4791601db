"""The `relight` command as a script: python run_cosim.py --help"""

from relight.cli import main

if __name__ == "__main__":
    main()
