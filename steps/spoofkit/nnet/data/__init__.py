"""The batches that a network is trained on."""
