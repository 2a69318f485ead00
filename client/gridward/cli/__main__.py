from gridward.cli.main import main

main()
