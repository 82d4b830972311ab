"""The EM loop and its schedules."""
