"""The .cfg files that SSTRED writes for Redux, translated into pipelines. Nothing is restored here."""
