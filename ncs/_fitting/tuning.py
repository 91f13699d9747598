"""Every number that steers the search, with its reason. docs/reliability.md says on which records they were set.

A gap in nats is one between log-likelihoods, and a variance is in standard units.
"""

from typing import NamedTuple


class Rounds(NamedTuple):
    """When a kind of search stops."""

    same_optimum: float = 0.5  # nats within which two runs count as one optimum
    patience: tuple[int, ...] = (0,)  # the rounds that a lead must hold, if 1, 2, … or more starts agree on it
    most: int = 0  # rounds after the first


class Batches(NamedTuple):
    """How many BFGS runs a round has with hidden modes, at the default number of starts. They fill the SIMD lanes."""

    opening: int  # starts of the first round
    starts: int  # and of each later one
    moves: int
    steps: int  # of each run
    rounds: Rounds


# ---- How long to search
STARTS = 9  # by default; enough for three to agree where a third of them reach the optimum
FEW_STARTS = 4  # one state and one mode leave little to search
ONE_MODE = Rounds(0.3, (1,) * 7 + (0,), 6)  # the likelihood is exact: a round without a gain ends it, or 8 level starts
PLANT = Rounds(0.3, (1, 1, 0), 6)  # inputs guide the subspace starts well, so three of them that agree end it
FAINT_SIGNAL = 0.25  # nats a value over white noise. With less, a new pole may win however many starts agree
FORM = Rounds(0.2, (2, 0), 4)  # few parameters, so two starts that agree end it
BY_EM = Rounds(1.0, (4, 3, 2, 1), 40)  # a round is cheap, and each move undoes one fault at most
BY_EM_ROUGHNESS = 0.0025  # nats a sample added to its `same_optimum`: EP's value after a short run is that rough
ONE_SIDE = Batches(48, 16, 32, 400, Rounds(0.5, (6, 6, 5, 5, 4, 3, 2), 12))  # real series have many narrow optima
TWO_SIDES = Batches(96, 16, 32, 100, Rounds(0.5, (4, 3, 2, 2, 1), 12))  # a step costs 8 times as much
UNDER_PRIOR = Batches(48, 16, 32, 60, Rounds(0.5, (2, 1, 1, 0), 4))  # with one output; few spurious maxima are left
SEVERAL_OUTPUTS = Batches(32, 4, 12, 50, Rounds(3.0, (3, 2, 1), 12))  # a pass is expensive, and EM finds the modes

# ---- The sample of a long record that is searched
SAMPLE_ROWS, ROWS_PER_PARAMETER = 1600, 14  # enough to tell optima apart
WORTH_SAMPLING = 1.3  # times the sample: on a shorter record it would save less than its second climb costs

# ---- Starts
STATES_SHARE, NOISE_SHARE = 0.7, 0.3  # of the outputs' variance at a random start, so that both have a gradient
SLOWEST_START = 0.8  # radius of a random A: slower modes would be told apart only slowly
MEANS_APART = 0.7  # standard deviations of random levels and drifts, which keeps them within the data
LOG_SWITCHING_RATES = (-1.5, -0.3)  # so that persistent modes last from 2 to 30 steps
WIDEST_WINDOW = 16  # samples over which a guess at persistent modes is averaged: about such a spell
# A start from guessed states and modes is too sure of them. So much is given back, in order that EM can move.
EVEN_SHARES, EVEN_SWITCHES = 0.1, 0.03  # of the chances
STATE_SLACK, OUTPUT_SLACK = 0.03, 0.05  # of the variance of the outputs' steps
WIDE_RIVALS = 3  # one-mode starts that race again under the wide prior, where a trend may go to another side
SEEDS = 3  # optima of each contained model that starts are made from; its best need not lead to the best
EM_STEPS = 15  # before BFGS, for some starts: enough to find the modes, and as expensive as the run that follows
SCATTER = (0.3, 1.2)  # of a form's further starts, in units of its vector: from one basin to the next
SCATTERED_PER_ROUND = 2  # one at each end of that range
OFF_BOUND = 0.3  # a start on a bound moves this far, since the gradient is zero there

# ---- Moves
MOVES_PER_STATE = 3  # with one mode, so that each pole is likely to be redrawn
SLOW_POLE = 0.01  # the distance from 1 within which a pole makes a trend
LEADERS, NEXT_PLACE = 8, 0.6  # optima that get BFGS's moves, and the chance of passing one over: the best gets 40%
EM_LEADERS = 3  # optima that get EM's moves, since a move often lets the second or third overtake
ENOUGH_AGREE = 3  # starts of EM; with fewer, new ones join when the lead stalls
SHAKE, SPLIT, REDRAW = 0.5, 1.0, 1.5  # sizes of a perturbation: within a basin, to part copied modes, and to lose one
ADDED_NOISE = 0.02  # of the shocks' variance, added to each noise by a perturbation: at zero it has no gradient
A_SIZES, C_SIZES = (0.3, 1, 3), (0.1, 1)  # of a perturbation, in shocks. One is drawn, since no size suits every series

# ---- Climbing
FIRST_BATCH, SECOND_BATCH = (12, 0.0), (25, 1e-4)  # EM's steps and tol: for every entrant, and for the better half
HANDOVER_TOL, HANDOVER_STEPS = 3e-5, 60  # where EM has slowed so much that BFGS is quicker
ROUGH_TOL = 1e-4  # enough to rank runs
LEVEL = 0.05  # nats within which two runs that have converged are at one optimum
LEAST_WINDOW, LONGEST_WINDOW = 6, 20  # steps over which progress is judged; between, half the parameters more
WINDOWS_AHEAD = 10  # for which a run's progress might last, since BFGS crawls before it has learned a valley
WORTH_FINISHING = 3.0  # nats behind the lead within which a run goes on, and is judged
MOST_MEASURED = 100  # parameters of one mode. Measuring the curvature costs a gradient for each, so with more:
GAUSS_NEWTON_STEPS = (1, 2, 4, 8, 16, 32, 64)  # take Whittle's, ever more seldom, so that the updates can refine it
GRADIENTS_PER_STEP = 4  # are spent on measuring a run that takes twice as long, as on a nearly noise-free plant
OPERATING_POINT_STEPS = 400  # with one mode; a run that takes longer is only fitting the first state, along a ridge
STILL_SAMPLES = 2  # over which an input must be constant to count as at rest: a moving one never repeats
EP_GRADIENT_NOISE = 1000  # times the default tol: the gain per parameter that EP's gradient cannot resolve
EP_PATIENCE = 20  # steps without a gain in EP's value, which jitters
EP_STRETCH = 10  # steps of a run on EP between particle estimates, each of which costs about as much
STEPS_BETWEEN_CHECKS = 80  # for a collapse or an exploited filter, which take a smoother or particles

# ---- Floors under the noise, and rare modes
LEAST_NOISE = 1e-6  # of the shocks' variance: the least with which EP can still smooth and sample
NOISE_SHARES = (0.1, 0.01, 0.0)  # the floor of Sigma_m at each stage, as shares of a linear model's innovations
FAR_SIDE_SHARE = 0.1  # of that floor, for the far side: merging would give one without noise some for free
HELD_BACK = 1.0  # nats that a finalist gains under a lower floor, from which the search goes on under that
LEAST_SAMPLES = 10  # that a mode needs; with fewer it can fit them exactly
RARITY_COST = 20.0  # nats, for a mode with 1 / e of those: more than an ordinary outlier gains

# ---- Judging
QUICK_ESTIMATE = (16, 3)  # particles, and filters: one group of lanes, and enough for an error
BENEFIT_OF_DOUBT = 0.5  # nats: about the error of that estimate
TWINS = 0.02  # nats within which two runs share one verdict, to save estimates
MOST_GROWTH = 10.0  # of a variance in one step, with which a dozen steps can still be forecast
SUSPECT_GAIN = 0.1  # nats a sample: a gain of EM's from `init` so large that particles should look at it
FINALISTS, WITHIN_REACH = 6, 10.0  # optima, and nats behind the best, which lowering the floor can make up
OVERFITTING = 10  # samples a parameter, below which each can gain a nat from a spurious maximum
