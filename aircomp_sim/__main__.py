"""python -m aircomp_sim"""

from aircomp_sim.cli import main

if __name__ == "__main__":
    main()
