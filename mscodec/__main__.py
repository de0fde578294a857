from mscodec.cli import main

main()
