"""Supply chains, in which a lot is passed on in a whole number of parts."""

import numpy as np

from .family import Family, Outcome, around, count, factor
from .integrals import run_on, run_out
from .search import WHOLE, minima, minimum, positive


class VendorBuyer(Family):
    name = "vendor-buyer"
    text = """
        [decisions]
        q = { min = 0 }
        n = { min = 1, integer = true }
        [costs]
        orders = "(S/n + A)*D/q"
        buyer = "hb*q/2"
        vendor = "hv*q/2*(n*(1 - D/P) - 1 + 2*D/P)"
    """

    def draw(self, rng):
        p = around(rng, D=1000, S=400, A=25, hb=5, hv=4)
        p.P = p.D * factor(rng, 1)
        return p

    def outcome(self, p, n, q):
        at_vendor = q * (p.D / p.P + (n - 1) * (p.P - p.D) / p.P) / 2
        cost = (p.S + n * p.A) * p.D / (n * q) + p.hb * q / 2 + p.hv * at_vendor
        return Outcome(cost, amounts={"n": n, "q": q})

    def search(self, p):
        return [self.best(p, WHOLE, positive())]

    def policy(self, p, values):
        return count(values, "n"), max(values["q"], 0)


class VendorBuyerDecay(Family):
    name = "vendor-buyer-decay"
    text = """
        per = "T"
        [decisions]
        n = { min = 1, integer = true }
        [[phases]]
        until = "t1"
        start = { chain = 0 }
        rates = { chain = "P - D - theta*chain" }
        [[phases]]
        until = "T"
        rates = { chain = "-D - theta*chain" }
        end = { chain = 0 }
        [[phases]]
        from = 0
        until = "T/n"
        rates = { buyer = "-D - theta*buyer" }
        end = { buyer = 0 }
        [costs]
        setups = "S + A*n"
        vendor = "(hv + cv*theta)*(integral(chain) - n*integral(buyer))"
        retail = "(hb + cb*theta)*n*integral(buyer)"
    """

    def draw(self, rng):
        p = around(rng, D=5000, theta=0.1, S=900, A=40, hv=2, cv=10)
        p.P, p.hb, p.cb = p.D * factor(rng, 1), p.hv * factor(rng, 1), p.cv * factor(rng, 0.5)
        return p

    def deliveries(self, p, interval):
        """The cost a unit of time of deliveries, and of holding stock at the buyer's in place of the vendor's."""
        dearer = p.hb - p.hv + (p.cb - p.cv) * p.theta
        return (p.A + dearer * run_out(p.D, p.theta, interval)[1]) / interval

    def outcome(self, p, n, interval):
        T = n * interval
        idle = -np.log1p((1 - p.D / p.P) * np.expm1(-p.theta * T)) / p.theta
        area = run_on(0, p.P - p.D, p.theta, T - idle)[1] + run_out(p.D, p.theta, idle)[1]
        cost = (p.S + (p.hv + p.cv * p.theta) * area) / T + self.deliveries(p, interval)
        return Outcome(cost, {"t1": T - idle, "T": T}, {"n": n})

    def search(self, p):
        return [self.best(p, WHOLE, positive())]

    def endless(self, p):
        (interval,) = minimum(lambda interval: self.deliveries(p, interval), positive())
        return (p.hv + p.cv * p.theta) * (p.P - p.D) / p.theta + self.deliveries(p, interval)  # one unending run

    def policy(self, p, values):
        n = count(values, "n")
        return n, max(values["T"], 0) / n


class ThreeLevels(Family):
    """A maker ships each run in m parts, and a depot ships each of those in n parts. Each stock is an echelon's."""

    name = "three-levels"
    text = """
        per = "T"
        [decisions]
        m = { min = 1, integer = true }
        n = { min = 1, integer = true }
        [[phases]]
        until = "t1"
        start = { maker = 0 }
        rates = { maker = "P - D" }
        [[phases]]
        until = "T"
        rates = { maker = "-D" }
        end = { maker = 0 }
        [[phases]]
        from = 0
        until = "T/m"
        rates = { depot = "-D" }
        end = { depot = 0 }
        [[phases]]
        from = 0
        until = "T/(m*n)"
        rates = { shop = "-D - theta*shop" }
        end = { shop = 0 }
        [costs]
        setups = "Am + m*Ad + m*n*As"
        holding = "hm*integral(maker) + hd*m*integral(depot) + hs*m*n*integral(shop)"
        decay = "c*m*n*(shop(0) - D*T/(m*n))"
    """

    def draw(self, rng):
        p = around(rng, D=5000, theta=0.1, Am=800, Ad=120, As=25, hm=1, hd=1.5, hs=2, c=10)
        p.P = p.D * factor(rng, 1)
        return p

    def shop(self, p, interval):
        return (p.As + (p.hs + p.c * p.theta) * run_out(p.D, p.theta, interval)[1]) / interval

    def outcome(self, p, m, n, T):
        upstream = (p.Am + m * p.Ad) / T + p.D * T / 2 * (p.hm * (1 - p.D / p.P) + p.hd / m)
        return Outcome(upstream + self.shop(p, T / (m * n)), {"t1": T * p.D / p.P, "T": T}, {"m": m, "n": n})

    def search(self, p):
        # Given the depot's interval, the maker's cost is convex in m and the shop's in n. So each is one of the two
        # whole numbers beside its own unconstrained best, and only the pairs that some interval gives need solving.
        maker = np.sqrt(2 * p.Am / (p.hm * p.D * (1 - p.D / p.P)))
        (shop,) = minimum(lambda interval: self.shop(p, interval), positive())
        depot = np.sqrt(2 * p.Ad / (p.hd * p.D))
        intervals = np.geomspace(min(maker, depot, shop) / 2, max(maker, depot, shop) * 2, 50_000)
        below = np.floor([maker / intervals, intervals / shop])
        pairs = np.hstack([below + np.reshape(step, (2, 1)) for step in np.ndindex(2, 2)])
        m, n = np.unique(np.maximum(pairs, 1), axis=1)
        lengths, costs = minima(lambda m, n, T: self.outcome(p, m, n, T).cost, [m, n], [positive()])
        best = costs.argmin()
        return [(m[best], n[best], lengths[best])]

    def policy(self, p, values):
        return count(values, "m"), count(values, "n"), max(values["T"], 0)
