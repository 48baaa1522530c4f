"""Where tables come from: folders, text files, workbooks and data in memory."""
