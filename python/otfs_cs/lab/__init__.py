"""Does the work of the `otfs-cs` command: experiments, recordings, radios and checks."""
