"""Imperfect quality, emissions and livestock."""

import numpy as np
from scipy.optimize import brentq

from .family import Family, Outcome, around, factor, gap, share
from .integrals import lasts, phi, run_on, run_out
from .search import DURATION, LONGEST, SHORTEST, between, minimum, positive


class Screening(Family):
    name = "screening"
    sign = -1
    text = """
        per = "T"
        [decisions]
        Q = { min = 0 }
        [[phases]]
        until = "Q/x"
        start = { I = "Q" }
        rates = { I = "-D - theta*I" }
        [[phases]]
        until = "T"
        start = { I = "I - poor*Q" }
        rates = { I = "-D - theta*I" }
        end = { I = 0 }
        [revenues]
        sales = "price*D*T"
        salvage = "v*poor*Q"
        [costs]
        setup = "A"
        purchase = "c*Q"
        holding = "h*integral(I)"
    """

    def draw(self, rng):
        p = around(rng, D=5000, theta=0.1, A=100, c=25, h=5)
        p.poor, p.price, p.v = share(rng, 0.04), p.c * factor(rng, 1), p.c * share(rng, 1)
        p.x = p.D / (1 - p.poor) * factor(rng, 1)
        return p

    def screened(self, p, Q):
        """The good stock that is left after screening, and the area until then."""
        level, area = run_on(Q, -p.D, p.theta, Q / p.x)
        return level - p.poor * Q, area

    def outcome(self, p, Q):
        left, area = self.screened(p, Q)
        selling = lasts(left, p.D, p.theta)
        T = Q / p.x + selling
        total = p.A + (p.c - p.v * p.poor) * Q + p.h * (area + run_out(p.D, p.theta, selling)[1])
        return Outcome(total / T - p.price * p.D, {"T": T}, {"Q": Q}, {"stock after screening": -left / Q})

    def search(self, p):
        largest = brentq(lambda Q: self.screened(p, Q)[0] / Q, SHORTEST, p.x * LONGEST)
        return [self.best(p, positive(SHORTEST, largest))]

    def policy(self, p, values):
        return (max(values["Q"], 0),)


class Rework(Family):
    name = "rework"
    text = """
        per = "T"
        [definitions]
        share = "s0 + s1*t"
        Q = "P*t1"
        [[phases]]
        until = "t1"
        start = { good = 0, faulty = 0 }
        rates = { good = "(1 - share)*P - D - theta*good", faulty = "share*P - theta*faulty" }
        [[phases]]
        until = "t2"
        rates = { good = "mended*R - D - theta*good", faulty = "-R - theta*faulty" }
        end = { faulty = 0 }
        [[phases]]
        until = "T"
        rates = { good = "-D - theta*good" }
        end = { good = 0 }
        [costs]
        setup = "A"
        making = "c*Q"
        rework = "cr*R*(t2 - t1)"
        holding = "hg*integral(good) + hf*integral(faulty)"
        [constraints]
        at_most_all = "s0 + s1*t1 <= 1"
    """

    def draw(self, rng):
        p = around(rng, D=4000, theta=0.05, s1=0.3, A=450, c=2, cr=0.5, hg=0.6, hf=0.8)
        p.s0, p.mended = share(rng, 0.05), share(rng, 9)
        p.P, p.R = p.D / (1 - p.s0) * factor(rng, 1), p.D / p.mended * factor(rng, 0.5)
        return p

    def produced(self, p, t1):
        """The good and the faulty stock at the end of the run, and their areas until then."""
        both, both_area = run_on(0, p.P - p.D, p.theta, t1)
        faulty, faulty_area = run_on(0, p.s0 * p.P, p.theta, t1)
        faulty = faulty + p.s1 * p.P * t1**2 * phi(2, -p.theta * t1)
        faulty_area = faulty_area + p.s1 * p.P * t1**3 * phi(3, -p.theta * t1)
        return both - faulty, faulty, both_area - faulty_area, faulty_area

    def outcome(self, p, t1):
        good, faulty, good_area, faulty_area = self.produced(p, t1)
        mending = lasts(faulty, p.R, p.theta)
        peak, mending_area = run_on(good, p.mended * p.R - p.D, p.theta, mending)
        selling = lasts(peak, p.D, p.theta)
        good_area = good_area + mending_area + run_out(p.D, p.theta, selling)[1]
        faulty_area = faulty_area + run_out(p.R, p.theta, mending)[1]
        total = p.A + p.c * p.P * t1 + p.cr * p.R * mending + p.hg * good_area + p.hf * faulty_area
        times = {"t1": t1, "t2": t1 + mending, "T": t1 + mending + selling}
        violations = {"good stock after the run": -good / (good + faulty), "at_most_all": p.s0 + p.s1 * t1 - 1}
        return Outcome(total / times["T"], times, {"Q": p.P * t1}, violations)

    def search(self, p):
        out_of_good = brentq(lambda t1: self.produced(p, t1)[0] / t1, SHORTEST, LONGEST)
        return [self.best(p, positive(SHORTEST, min(out_of_good, (1 - p.s0) / p.s1)))]

    def policy(self, p, values):
        return (max(values["t1"], 0),)


class CarbonCap(Family):
    name = "carbon-cap"
    text = """
        per = "T"
        [decisions]
        G = { min = 0 }
        [definitions]
        Q = "I(0)"
        emissions = "(eo + eh*integral(I) + ec*Q)/T - (a*G - b*G^2)"
        [[phases]]
        until = "T"
        rates = { I = "-D" }
        end = { I = 0 }
        [costs]
        setup = "A"
        purchase = "c*Q"
        holding = "h*integral(I)"
        abatement = "G*T"
        [constraints]
        cap = "emissions <= allowed"
    """

    def draw(self, rng):
        """The cap lies above the least possible emissions, by 0.02 to 2 times as much as the uncapped optimum's do."""
        p = around(rng, D=500, A=100, c=6, h=3, eo=10, eh=3, ec=2, a=4)
        unabated = self.emitted(p, (2 * p.eo / (p.eh * p.D)) ** 0.5)
        cut = unabated * share(rng, 0.3)
        p.b = p.a**2 / (4 * cut)
        uncapped = self.emitted(p, (2 * p.A / (p.h * p.D)) ** 0.5)
        p.allowed = unabated - cut + (uncapped - unabated + cut) * around(rng, room=0.2).room
        return p

    def emitted(self, p, T):
        return p.eo / T + p.eh * p.D * T / 2 + p.ec * p.D

    def outcome(self, p, T, G):
        violations = {
            "cap": (self.emitted(p, T) - G * (p.a - p.b * G) - p.allowed) / self.emitted(p, T),
            "G >= 0": -G * p.b / p.a,
        }
        return Outcome(p.A / T + p.c * p.D + p.h * p.D * T / 2 + G, {"T": T}, {"Q": p.D * T, "G": G}, violations)

    def search(self, p):
        def least_spending(T):
            excess = np.maximum(self.emitted(p, T) - p.allowed, 0)
            return 2 * excess / (p.a + np.sqrt(np.maximum(p.a**2 - 4 * p.b * excess, 0)))

        room = p.allowed + p.a**2 / (4 * p.b) - p.ec * p.D
        wide = room + np.sqrt(room**2 - 2 * p.eo * p.eh * p.D)
        feasible = between(2 * p.eo / wide, wide / (p.eh * p.D))
        (T,) = minimum(lambda T: self.outcome(p, T, least_spending(T)).cost, feasible)
        return [(T, least_spending(T))]

    def policy(self, p, values):
        return max(values["T"], 0), values["G"]


class GrowingItems(Family):
    """y animals grow logistically until t1, in a pen that must be free for the next ones. Their meat lasts until T."""

    name = "growing-items"
    text = """
        per = "T"
        [decisions]
        y = { min = 0 }
        [[phases]]
        until = "t1"
        start = { weight = "w0" }
        rates = { weight = "k*weight*(1 - weight/adult)" }
        [[phases]]
        from = 0
        until = "T"
        rates = { meat = "-D - theta*meat" }
        end = { meat = 0 }
        [costs]
        setup = "A"
        purchase = "c*y"
        feeding = "f*y*integral(weight)"
        holding = "h*integral(meat)"
        [constraints]
        slaughter = "meat(0) == y*weight(t1)"
        pen = "t1 <= T"
    """

    def draw(self, rng):
        p = around(rng, D=10000, theta=0.2, k=30, w0=0.06, A=1000, c=1, f=8, h=1)
        p.adult = p.w0 * factor(rng, 50)
        return p

    def outcome(self, p, t1, pen_empty):
        young, T = p.w0 / p.adult, t1 + pen_empty
        log_share = np.log1p((1 - young) * np.expm1(-p.k * t1))  # of the weight at t1 that the newborn had
        fed = p.adult * (t1 + log_share / p.k)
        lot, area = run_out(p.D, p.theta, T)
        y = lot * np.exp(log_share) / p.w0
        return Outcome((p.A + (p.c + p.f * fed) * y + p.h * area) / T, {"t1": t1, "T": T}, {"y": y})

    def search(self, p):
        return [self.best(p, DURATION, DURATION)]

    def policy(self, p, values):
        return max(values["t1"], 0), gap(values, "t1", "T")
