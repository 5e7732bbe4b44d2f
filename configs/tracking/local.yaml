folder: mlruns
