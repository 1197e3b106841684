"""From a response to indications, with their size and depth."""
