"""The stiction command's machinery: historian exports in; verdicts and plots out."""
