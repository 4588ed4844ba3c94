"""Works out why packets do not arrive. Nothing here bears on which do."""
