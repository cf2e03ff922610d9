"""Trade credit, price breaks and payment in advance."""

from abc import abstractmethod
from itertools import pairwise

import numpy as np

from .family import TOLERANCE, Family, Outcome, around, factor, gap, share
from .integrals import lasts, phi, run_out
from .search import DURATION, LONGEST, SHORTEST, between, positive


def sales_before(deadline, T):
    """The integral of max(deadline - t, 0) from 0 to T: how long a unit rate of sales earns interest."""
    selling = np.clip(deadline, 0, T)
    return selling * (deadline - selling / 2)


class TwoLevelCredit(Family):
    """With L = 1 + life, the stock is D (L - t) log((L - t)/(L - T))."""

    name = "two-level-credit"
    sign = -1
    text = """
        per = "T"
        [decisions]
        p = { min = 0 }
        [definitions]
        D = "a - b*p"
        [[phases]]
        until = "T"
        rates = { I = "-D - I/(1 + life - t)" }
        end = { I = 0 }
        [revenues]
        sales = "p*D*T"
        interest = "p*Ie*integral(D*max(M - N - t, 0), 0, T)"
        [costs]
        setup = "A"
        purchase = "c*I(0)"
        holding = "h*integral(I)"
        financing = "c*Ic*(integral(I, M, T) + integral(D*max(t + N - max(M, t), 0), 0, T))"
        [constraints]
        fresh = "T <= life"
        demand = "D >= 0"
    """

    def draw(self, rng):
        p = around(rng, a=2400, M=0.16, N=0.05, c=10, Ie=0.08, Ic=0.14, life=1.5, A=120, h=1.5)
        p.b = p.a / (p.c * factor(rng, 3))
        return p

    def outcome(self, p, price, T):
        D, L = p.a - p.b * price, 1 + p.life

        def area_after(time):
            z = np.log1p(np.maximum(T - time, 0) / (L - T))
            return ((L - time) * z) ** 2 * phi(2, -2 * z)

        # A sale at t is financed for t + N - M, but no less than 0 and no more than N.
        financed = p.N * T - sales_before(p.M, T) + sales_before(p.M - p.N, T)
        income = price * (T + p.Ie * sales_before(p.M - p.N, T))
        outlay = -p.c * L * np.log1p(-T / L) + p.h * area_after(0) + p.c * p.Ic * (area_after(p.M) + financed)
        violations = {"fresh": T / p.life - 1, "demand": -D / p.a, "p >= 0": -price * p.b / p.a}
        return Outcome((p.A + D * (outlay - income)) / T, {"T": T}, {"p": price}, violations)

    def search(self, p):
        return [self.best(p, between(0, p.a / p.b), positive(SHORTEST, p.life))]

    def policy(self, p, values):
        return values["p"], max(values["T"], 0)


class LotWithBreaks(Family):
    """A lot Q that runs out under I' = -D - theta*I, on terms that change at given sizes."""

    @abstractmethod
    def breaks(self, p): ...

    @abstractmethod
    def cycle_cost(self, p, Q, T, area): ...

    def outcome(self, p, Q):
        T = lasts(Q, p.D, p.theta)
        return Outcome(self.cycle_cost(p, Q, T, run_out(p.D, p.theta, T)[1]) / T, {"T": T}, {"Q": Q})

    def search(self, p):
        return [self.best(p, positive(*ends)) for ends in pairwise([SHORTEST, *self.breaks(p), p.D * LONGEST])]

    def policy(self, p, values):
        """A lot that misses a break by no more than the tolerance is on it."""
        Q = run_out(p.D, p.theta, np.maximum(values["T"], 0))[0]
        return (next((size for size in self.breaks(p) if size * (1 - TOLERANCE) <= Q < size), Q),)


class CreditByLot(LotWithBreaks):
    name = "credit-by-lot"
    text = """
        per = "T"
        [definitions]
        Q = "I(0)"
        M = "steps(Q, M0, W, M1)"
        [[phases]]
        until = "T"
        rates = { I = "-D - theta*I" }
        end = { I = 0 }
        [costs]
        setup = "A"
        purchase = "c*Q"
        holding = "h*integral(I)"
        financing = "c*Ic*integral(I, M, T)"
        interest = "-price*Ie*integral(D*max(M - t, 0), 0, T)"
    """

    def draw(self, rng):
        p = around(rng, D=1500, theta=0.08, W=400, M0=0.04, A=100, c=12, h=2, Ic=0.14, Ie=0.08)
        p.M1, p.price = p.M0 * factor(rng, 2), p.c * factor(rng, 0.5)
        return p

    def breaks(self, p):
        return [p.W]

    def cycle_cost(self, p, Q, T, area):
        M = np.where(Q < p.W, p.M0, p.M1)
        unpaid = run_out(p.D, p.theta, np.maximum(T - M, 0))[1]
        return p.A + p.c * (Q + p.Ic * unpaid) + p.h * area - p.price * p.Ie * p.D * sales_before(M, T)


class Discounts(LotWithBreaks):
    """The prices are c0, c1 from b1 on, and c2 from b2 on."""

    def draw(self, rng):
        p = around(rng, D=1200, theta=0.15, A=60, i=0.2, c0=10, b1=300)
        p.b2, p.c1 = p.b1 * factor(rng, 2), p.c0 / factor(rng, 0.03)
        p.c2 = p.c1 / factor(rng, 0.03)
        return p

    def breaks(self, p):
        return [p.b1, p.b2]


class AllUnits(Discounts):
    name = "all-units"
    text = """
        per = "T"
        [definitions]
        Q = "I(0)"
        c = "steps(Q, c0, b1, c1, b2, c2)"
        [[phases]]
        until = "T"
        rates = { I = "-D - theta*I" }
        end = { I = 0 }
        [costs]
        setup = "A"
        purchase = "c*Q"
        holding = "i*c*integral(I)"
    """

    def cycle_cost(self, p, Q, T, area):
        price = np.array([p.c0, p.c1, p.c2])[np.digitize(Q, self.breaks(p))]
        return p.A + price * (Q + p.i * area)


class Incremental(Discounts):
    name = "incremental"
    text = """
        per = "T"
        [definitions]
        Q = "I(0)"
        bill = "c0*Q - (c0 - c1)*max(Q - b1, 0) - (c1 - c2)*max(Q - b2, 0)"
        [[phases]]
        until = "T"
        rates = { I = "-D - theta*I" }
        end = { I = 0 }
        [costs]
        setup = "A"
        purchase = "bill"
        holding = "i*bill/Q*integral(I)"
    """

    def cycle_cost(self, p, Q, T, area):
        bill = p.c0 * np.minimum(Q, p.b1) + p.c1 * (np.clip(Q, p.b1, p.b2) - p.b1) + p.c2 * np.maximum(Q - p.b2, 0)
        return p.A + bill * (1 + p.i * area / Q)


class AdvancePayment(Family):
    """A share of the bill is paid in n equal parts over the time L before delivery. Shortages are partly backlogged."""

    name = "advance-payment"
    text = """
        per = "T"
        [definitions]
        Q = "I(0) - I(T)"
        waiting = "1/(1 + delta*(T - t))"
        [[phases]]
        until = "t1"
        rates = { I = "-D - theta*I" }
        end = { I = 0 }
        [[phases]]
        until = "T"
        rates = { I = "-waiting*D" }
        sign = { I = "negative" }
        [costs]
        setup = "A"
        purchase = "c*Q"
        capital = "Ic*sum(prepaid*c*Q/n*j*L/n, j, 1, n)"
        holding = "h*integral(I, 0, t1)"
        shortage = "-b*integral(I, t1, T)"
        lost_sales = "lost*integral((1 - waiting)*D, t1, T)"
    """

    def draw(self, rng):
        p = around(rng, D=800, theta=0.08, delta=1, A=200, c=15, Ic=0.12, L=0.2, n=10, h=2, b=6)
        p.n, p.prepaid, p.lost = round(p.n), share(rng, 1), p.c * factor(rng, 0.4)
        return p

    def outcome(self, p, t1, short):
        stocked, area = run_out(p.D, p.theta, t1)
        backlog = p.D * np.log1p(p.delta * short) / p.delta
        lost = p.D * short - backlog  # and the area of the backlog is this over delta
        unit = p.c * (1 + p.Ic * p.prepaid * p.L * (p.n + 1) / (2 * p.n))
        total = p.A + unit * (stocked + backlog) + p.h * area + (p.b / p.delta + p.lost) * lost
        return Outcome(total / (t1 + short), {"t1": t1, "T": t1 + short}, {"Q": stocked + backlog})

    def search(self, p):
        return [self.best(p, DURATION, DURATION)]

    def endless(self, p):
        return (p.b / p.delta + p.lost) * p.D  # the shortage never ends

    def policy(self, p, values):
        return max(values["t1"], 0), gap(values, "t1", "T")
