"""What is estimated, and mergeable summaries of its samples. Nothing here plans samples."""
