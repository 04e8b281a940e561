from jaxrel.app.cli import main

main()
