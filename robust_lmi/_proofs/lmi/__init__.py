"""The form in which matrix inequalities are stated."""
