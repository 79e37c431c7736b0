"""`tuning: auto`: the paper's structure, with K and the step found from the traffic itself.

In the paper, a receiver multiplies the penalty by a constant K to get a price: a cost for each
Mbit/s, in units of utility. A link is congested or not, so its price is K times the share of time
that it is congested. One K cannot suit prices that lie far apart, and the switching shakes every
rate. Here each link keeps its price as a number, and adds price / K to the penalty.

To choose its step, a link must know how strongly and how soon its traffic answers a change of
price. So rate packets carry three more values up the tree, and data packets carry them down:

scale (K)    The unit of the penalty on a branch: the marginal utility of the receivers below.
             Near the optimum that equals their price, so a penalty is near 1 at any scale.
elasticity   −d ln(rate) / d ln(price): the percent of rate given up for 1% more price.
lag          The delay of the control loop, from a change of price to the change of load. Rate
             packets echo the source's timestamp to measure it; data packets state it in seconds.

link.py       a link's price, which integrates its overload
junction.py   splits the price among the fastest children by fractions, as Eqs. 7 to 9 allow
hosts.py      the source, and the receiver, which goes straight to the fixed point of Eq. 6
router.py     one price for the two ends of a shared link
penalty.py    how a price is written in the penalty byte or the ECN bits, and read back
timing.py     measuring the lag, and pacing the rate packets
"""
