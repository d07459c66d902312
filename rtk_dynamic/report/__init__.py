"""Pictures and a page that let people judge a result."""
