"""The search for the optimum of several items. Given the shared decisions and a price for each limit, they separate."""
