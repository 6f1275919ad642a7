from gmpl.cli import main

main()
