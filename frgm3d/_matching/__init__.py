"""The paper, on arrays: function spaces, one Frank-Wolfe loop and its objectives."""
