"""The installed command ``ladmpsap-pathways``, as a script. See its ``--help``."""

from sklearn_ladmpsap.command import main

if __name__ == "__main__":
    main()
