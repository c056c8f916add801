"""Makes `python -m aircomp_sim` run the same command line as `aircomp-sim`."""

from aircomp_sim.cli import main

if __name__ == "__main__":
    main()
