"""Documents of running text: Word files, web pages, Markdown, subtitles and wrapped plain text."""
