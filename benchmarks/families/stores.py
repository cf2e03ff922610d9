"""One firm's stock: two warehouses, demand that follows the stock, and Weibull decay."""

import numpy as np

from .family import Family, Outcome, around, count, factor, gap, share
from .integrals import lasts, phi, run_on, run_out, weibull
from .search import DURATION, SHORTEST, WHOLE, between, positive


class TwoWarehouses(Family):
    name = "two-warehouses"
    text = """
        per = "T"
        [definitions]
        waiting = "exp(-delta*(T - t))"
        Q = "W + rented(0) + backlog(T)"
        [[phases]]
        until = "t1"
        start = { own = "W" }
        rates = { rented = "-D - beta*rented", own = "-alpha*own" }
        end = { rented = 0 }
        [[phases]]
        until = "t2"
        rates = { own = "-D - alpha*own" }
        end = { own = 0 }
        [[phases]]
        until = "T"
        start = { backlog = 0 }
        rates = { backlog = "waiting*D" }
        [costs]
        setup = "A"
        purchase = "c*Q"
        holding = "ho*integral(own) + hr*integral(rented)"
        shortage = "b*integral(backlog)"
        lost_sales = "lost*integral((1 - waiting)*D, t2, T)"
    """

    def draw(self, rng):
        p = around(rng, D=400, W=100, alpha=0.05, beta=0.05, delta=0.6, A=100, c=10, ho=0.3, b=2)
        p.hr, p.lost = p.ho * factor(rng, 1), p.c * factor(rng, 0.5)
        return p

    def outcome(self, p, t1, short):
        rented, rented_area = run_out(p.D, p.beta, t1)
        own, idle_area = run_on(p.W, 0, p.alpha, t1)
        serving = lasts(own, p.D, p.alpha)
        own_area = idle_area + run_out(p.D, p.alpha, serving)[1]
        z = -p.delta * short
        backlog, lost = p.D * short * phi(1, z), -p.D * short * z * phi(2, z)
        waited = (backlog - p.D * short * np.exp(z)) / p.delta
        Q, T = p.W + rented + backlog, t1 + serving + short
        total = p.A + p.c * Q + p.ho * own_area + p.hr * rented_area + p.b * waited + p.lost * lost
        return Outcome(total / T, {"t1": t1, "t2": t1 + serving, "T": T}, {"Q": Q})

    def search(self, p):
        return [self.best(p, DURATION, DURATION)]

    def endless(self, p):
        return p.lost * p.D  # the shortage never ends, and every sale is lost

    def policy(self, p, values):
        return max(values["t1"], 0), gap(values, "t2", "T")


class TwoWarehouseProduction(Family):
    name = "two-warehouse-production"
    text = """
        per = "T"
        [[phases]]
        until = "t1"
        start = { own = 0 }
        rates = { own = "P - D - alpha*own" }
        end = { own = "W" }
        [[phases]]
        until = "t2"
        start = { rented = 0 }
        rates = { own = 0, rented = "P - D - alpha*own - beta*rented" }
        [[phases]]
        until = "t3"
        rates = { own = "-alpha*own", rented = "-D - beta*rented" }
        end = { rented = 0 }
        [[phases]]
        until = "t4"
        rates = { own = "-D - alpha*own" }
        end = { own = 0 }
        [[phases]]
        until = "t5"
        start = { backlog = 0 }
        rates = { backlog = "D" }
        [[phases]]
        until = "T"
        rates = { backlog = "D - P" }
        end = { backlog = 0 }
        [costs]
        setup = "A"
        holding = "integral(ho*own + hr*rented)"
        decay = "c*integral(alpha*own + beta*rented)"
        shortage = "b*integral(backlog)"
    """

    def draw(self, rng):
        p = around(rng, D=8000, W=1200, alpha=0.02, beta=0.06, A=2000, ho=2, c=20, b=8)
        p.P, p.hr = (p.D + p.alpha * p.W) * factor(rng, 1), p.ho * factor(rng, 0.5)
        return p

    def outcome(self, p, overflowing, short):
        t1 = -np.log1p(-p.alpha * p.W / (p.P - p.D)) / p.alpha
        rented, rising_area = run_on(0, p.P - p.D - p.alpha * p.W, p.beta, overflowing)
        emptying = lasts(rented, p.D, p.beta)
        own, idle_area = run_on(p.W, 0, p.alpha, emptying)
        serving = lasts(own, p.D, p.alpha)
        rented_area = rising_area + run_out(p.D, p.beta, emptying)[1]
        own_area = run_on(0, p.P - p.D, p.alpha, t1)[1] + p.W * overflowing
        own_area = own_area + idle_area + run_out(p.D, p.alpha, serving)[1]
        waiting = short * (1 - p.D / p.P)
        total = p.A + (p.ho + p.c * p.alpha) * own_area + (p.hr + p.c * p.beta) * rented_area
        total = total + p.b * p.D * waiting * short / 2
        t2 = t1 + overflowing
        t4 = t2 + emptying + serving
        times = {"t1": t1, "t2": t2, "t3": t2 + emptying, "t4": t4, "t5": t4 + waiting, "T": t4 + short}
        return Outcome(total / times["T"], times)

    def search(self, p):
        return [self.best(p, DURATION, DURATION)]

    def endless(self, p):
        rented = (p.P - p.D - p.alpha * p.W) / p.beta  # production never stops, and decay takes all the surplus
        return (p.ho + p.c * p.alpha) * p.W + (p.hr + p.c * p.beta) * rented

    def policy(self, p, values):
        return gap(values, "t1", "t2"), gap(values, "t4", "T")


class StockLeft(Family):
    """I^(1 - b) falls linearly. `spent` is the cycle's length over the time in which it would reach 0."""

    name = "stock-left"
    sign = -1
    text = """
        per = "T"
        [definitions]
        Q = "I(0) - I(T)"
        [[phases]]
        until = "T"
        rates = { I = "-a*I^b" }
        [revenues]
        sales = "price*Q"
        [costs]
        setup = "A"
        purchase = "c*Q"
        holding = "h*integral(I)"
    """

    def draw(self, rng):
        p = around(rng, a=3, A=5, c=10, h=0.2)
        p.b, p.price = share(rng, 0.15), p.c * factor(rng, 1)
        return p

    def outcome(self, p, start, spent):
        T = spent * start ** (1 - p.b) / (p.a * (1 - p.b))
        log_left = np.log1p(-np.minimum(spent, 1)) / (1 - p.b)
        Q = -start * np.expm1(log_left)
        area = -(start ** (2 - p.b)) * np.expm1((2 - p.b) * log_left) / (p.a * (2 - p.b))
        return Outcome((p.A + p.h * area - (p.price - p.c) * Q) / T, {"T": T}, {"Q": Q, "I_start": start})

    def search(self, p):
        richest = ((p.price - p.c) * p.a * p.b / p.h) ** (1 / (1 - p.b))  # the level that earns most
        return [self.best(p, positive(richest * 1e-3, richest * 1e9), between(SHORTEST, 1))]

    def endless(self, p):
        return 0  # an empty shelf stays empty, and costs nothing

    def policy(self, p, values):
        start = np.maximum(values["I_start"], 0)
        return start, max(values["T"], 0) * p.a * (1 - p.b) / start ** (1 - p.b)


class Weibull(Family):
    """The shape is below 1, so the rate of decay is infinite when the lot arrives."""

    name = "weibull"
    text = """
        per = "T"
        [definitions]
        Q = "I(0) - I(T)"
        [[phases]]
        until = "t1"
        rates = { I = "-D - alpha*beta*t^(beta - 1)*I" }
        end = { I = 0 }
        [[phases]]
        until = "T"
        rates = { I = "-D" }
        sign = { I = "negative" }
        [costs]
        setup = "A"
        decay = "c*(I(0) - D*t1)"
        holding = "h*integral(I, 0, t1)"
        shortage = "-b*integral(I, t1, T)"
    """

    def draw(self, rng):
        p = around(rng, D=500, alpha=0.1, A=150, c=8, h=1.5, b=10)
        p.beta = share(rng, 1)
        return p

    def outcome(self, p, t1, short):
        level, area = weibull(p.alpha, p.beta, 0)(t1)
        total = p.A + p.D * (p.c * (level - t1) + p.h * area + p.b * short**2 / 2)
        return Outcome(total / (t1 + short), {"t1": t1, "T": t1 + short}, {"Q": p.D * (level + short)})

    def search(self, p):
        return [self.best(p, DURATION, DURATION)]

    def policy(self, p, values):
        return max(values["t1"], 0), gap(values, "t1", "T")


class EqualCycles(Family):
    name = "equal-cycles"
    text = """
        [decisions]
        m = { min = 1, integer = true }
        [definitions]
        T = "H/m"
        cycles = "sum(exp(-r*T*j), j, 0, m - 1)"
        [[phases]]
        until = "t1"
        rates = { I = "-D - alpha*beta*t^(beta - 1)*I" }
        end = { I = 0 }
        [[phases]]
        until = "T"
        rates = { I = "-D" }
        sign = { I = "negative" }
        [costs]
        setup = "A*cycles"
        purchase = "c*(I(0) - I(T)*exp(-r*T))*cycles"
        holding = "h*integral(I*exp(-r*t), 0, t1)*cycles"
        shortage = "b*integral(-I*exp(-r*t), t1, T)*cycles"
    """

    def draw(self, rng):
        p = around(rng, H=5, D=600, r=0.06, alpha=0.05, A=250, c=5, h=1.75, b=3)
        p.beta = factor(rng, 0.3)
        return p

    def outcome(self, p, m, stocked):
        T = p.H / m
        t1, short = stocked * T, (1 - stocked) * T
        level, area = weibull(p.alpha, p.beta, p.r)(t1)
        waited = np.exp(-p.r * t1) * short**2 * (phi(1, -p.r * short) - phi(2, -p.r * short))
        first = p.A + p.D * (p.c * (level + short * np.exp(-p.r * T)) + p.h * area + p.b * waited)
        return Outcome(first * np.expm1(-p.r * p.H) / np.expm1(-p.r * T), {"t1": t1, "T": T}, {"m": m})

    def search(self, p):
        return [self.best(p, WHOLE, between(0, 1))]

    def policy(self, p, values):
        m = count(values, "m")
        return m, np.clip(values["t1"] * m / p.H, 0, 1)
