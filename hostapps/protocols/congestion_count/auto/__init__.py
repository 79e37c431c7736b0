"""`tuning: auto`: the paper's structure, with K and the step found from the traffic itself.

The paper's link is congested or not, and the share of time that it is congested, times K, acts
as its price. One K cannot suit prices that lie far apart, and the switching shakes every rate.
Here a link keeps that price itself (link.py), and adds price / K to the penalty, where K is the
marginal utility on the branch and travels in the packet (penalty.py). A junction splits the
penalty among its fastest children by fractions, as Eqs. 7 to 9 allow (junction.py). A receiver
moves to where Eq. 6 stands still (ends.py).
"""
