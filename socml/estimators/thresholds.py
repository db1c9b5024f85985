"""Every threshold of the CDKF, and of the ensemble and the pack that it leads, with its unit and its reason.

A model stores the whole record, and a C export writes it into soc_thresholds.h with these descriptions. The
defaults belong to the stored format: a model of format 1 or 2 has no record, and runs with them. So never
edit a default. `socml.training.cdkf` gives a new model its own values, some of them from the settings.
Several defaults switch a rule off; read `_thresholds` there, or a C export's header, for the values that
ship.

NIS is the normalised innovation squared: the squared difference between a reading and its prediction, over
the variance that was expected of it. It averages 1, and 9 is three standard deviations.
"""

from typing import NamedTuple

from socml.cell.error import ErrorThresholds
from socml.kernel import Interval

SECONDS_PER_MONTH = 30 * 86400


class SensorThresholds(NamedTuple):
    unchanged_v: float = 2e-6
    """V: two readings this close are the same number. It is a few steps of float32 at a cell's voltage."""
    resolution_v: float = 0.003
    """V: a step of the true voltage this small need not change a sound sensor's reading."""
    idle_c: float = 0.06
    """C: a current below this may be the sensor's bias, so the voltage need not move with its charge."""
    least_slope_v: float = 0.2
    """V per unit of SOC: about the least that a voltage moves with charge under load, on LFP's plateau."""
    movement_credit: float = 1e12
    """Each volt that the reading moves makes up for this many that it missed. With a huge value, any change
    at all shows a live sensor, and so a trace of noise decides whether a held reading is used."""
    charger_v: float = 1e6
    """V: above this, a voltage that stands under charge is held by the charger, and the sensor is not
    stuck."""
    stuck_v: float = 0.02
    """V: a reading that stands while the voltage should have moved this far counts half, and soon nothing."""
    most_missed_v: float = 1.0
    """V: the most movement that a stuck reading is taken to have missed, which is a cell's whole range."""
    missed_kept: float = 0.4
    """The share of that movement which is kept each second once the reading moves again, so that its return
    has a few seconds in which it is not taken for a jump."""
    sensor_error_v: float = 0.004
    """V: the error of a sound voltage sensor. It keeps a very exact cell model from raising alarms."""
    jump_v: float = 0.05
    """V: a change of the innovation in one second that no sound cell and sensor show."""
    quiet_jump_v: float = 0.005
    """V: what `jump_v` falls to while the readings are smooth, in a filter that tracks their roughness. A
    swapped LFP cell may differ by only a few times this."""
    rough_sigmas: float = 4.0
    """Standard deviations of the reading's recent unexplained changes that add to that."""
    rough_gain: float = 0.02
    """Per second: how fast that roughness follows the readings."""
    rough_growth: float = 9.0
    """No change counts as more than this many times the mean square, so that a jump cannot excuse itself."""
    jump_sigmas: float = 2.0
    """Standard deviations of the voltage's error that a jump must exceed too. They count up to as many
    times `jump_v`, so that a jump is seen even where the table is poor."""
    jump_margin: float = 2.5
    """A jump must also exceed this many times the step that the current explains, which a late voltage or
    an aged cell changes."""
    jump_ratio: Interval = Interval(1.0, 2.0)
    """The squared change over its allowance, across which a change becomes a jump."""
    lag_gain: float = 0.1
    """The share of the lag shown by one step of the current that is learned from it."""
    lag_damping: float = 10.0
    """A step shows the lag only if its square is well above this many variances of the voltage's error."""
    lag_s: Interval = Interval(-0.5, 1.5)
    """Seconds that the voltage may be behind the current. Only one earlier current is kept, so beyond 0 to 1
    the delayed current is extrapolated."""
    error_weight: float = 2.0
    """The factor on the variance of the voltage's error when a reading is judged. Its tails are long."""
    drop_share: float = 0.1
    """The share of the resistive drop that may be wrong without any fault."""
    contradiction_nis: Interval = Interval(9.0, 16.0)
    """NIS: between three and four standard deviations, a reading comes to contradict the estimate."""
    contradiction_s: float = 2.0
    """Seconds of support that a contradicting reading costs. It also earns 1, so the net cost is 1."""
    first_s: float = 3.0
    """Seconds of support up to which one jump restarts the filter, as the first voltage may be the glitch."""
    noise_c: Interval = Interval(-2.0, -1.0)
    """C: a change of the current goes from the sensor's noise to evidence of the cell's resistance across
    this. Below 0, all is evidence."""
    steady_noise_c: Interval = Interval(-2.0, -1.0)
    """C: the same for the current's mean over minutes, which may be the sensor's bias."""
    counted_c: Interval = Interval(-2.0, -1.0)
    """C: the same mean comes to be evidence of the capacity across this. It lies below any slow test."""
    dead_band_c: float = 0.0
    """C: the largest current that may read as exactly zero. The band widens by its charge while it does."""


class CorrectionThresholds(NamedTuple):
    most_nis: float = 1e4
    """NIS: the most that one reading adds to the recent mean, so that a spike is forgotten in minutes."""
    falling_scale: float = 10.0
    """Where the table's voltage falls as the SOC rises, this many times that fall is added to the noise. No
    cell does that, so the table is wrong there."""
    outlier_nis: float = 10.0
    """NIS at which a reading's variance is doubled. That grows with its square, so outliers fade out."""
    most_outlier_nis: float = 1e3
    """NIS beyond which that factor stops growing. A reading then counts for nothing, and float32 is safe."""
    ignored_factor: float = 1e4
    """The factor on the variance of a reading that is to be ignored."""
    table_end_soc: float = 0.01
    """SOC above the table's lowest from which readings fade out. Beyond its end a voltage says nothing of
    the SOC, and the other states would wind up on it."""
    uncounted_factor: float = 2.0
    """While readings contradict the estimate, its standard deviation grows by this many times `missed_c`.
    The fault may be the current sensor's, and then charge goes uncounted."""
    curvature_span: float = 0.0
    """Standard deviations of the SOC that must be moved before the sigma points meet another bend of the
    curve. Until then its error repeats, and counts as one reading."""
    straight_sigma: float = 0.02
    """SOC: that holds only beyond this standard deviation. Within it, each correction finds a straighter
    curve."""
    knee_v: float = 0.003
    """V: no more of a bend than this repeats. A larger one is a knee, which fixes the SOC at once."""
    slowest_c: float = 0.05
    """C: added to the load for that, so that a resting filter converges too."""


class StartThresholds(NamedTuple):
    no_guess_sigma: float = 1.0
    """SOC: the standard deviation that stands for no guess, as it favours no SOC."""
    least_sigma: float = 1e-4
    """SOC: no guess is taken as surer than this, which keeps the covariance's factor from being singular."""
    trusted_sigma: float = 0.03
    """SOC: a guess much surer than this is taken as given, since one voltage seldom says more."""
    medium_share: float = 0.2
    """At a start under load, the share by which the medium RC pair is taken to have followed the first
    current. One sample says little of the last minute."""
    fast_share: float = 0.5
    """The same share for the fast RC pair, of whose last seconds one sample says more."""
    loaded_nis: float = 30.0
    """NIS: the recent mean after a start under load or a gap. It discounts the first minute of voltages,
    during which the RC pairs that the filter takes as known are still wrong."""
    error_sigmas: float = 2.0
    """The factor on the table's errors in the search, which has only one reading to go by."""
    charged_share: float = 0.7
    """The share of `charged_shift_v` that is a resting cell's error, for even odds that it was charged."""
    most_error_v: float = 0.04
    """V: a table's error above this means that a knee lies at another SOC, not that any voltage fits it."""
    most_knee_soc: float = 0.02
    """SOC: the most that such a knee adds to the standard deviation that the search finds."""
    least_variance: float = 1e-5
    """SOC squared: added to what the search finds, so that one reading gives no less than 0.3 points."""
    restart_share: float = 0.3
    """A restart widens each learned state by this share of its prior and of its value, as the fault that
    led to the restart may have bent it."""
    woken_share: float = 0.6
    """The share of the usual history under load that a start after a long sleep does not assume."""
    woken_nis_factor: float = 4.0
    """The factor on `loaded_nis` at such a start, whose medium RC pair may be wrong by its whole value."""
    rested_branch: float = 0.35
    """The state of the major hysteresis loop at a start from rest. More rests follow a discharge than a
    charge."""
    charging_branch: float = 0.8
    """The same at a start under charge. A charger's current is likelier than a brake's."""
    branch_sigma: float = 0.45
    """The standard deviation of either. Under discharge the cell is taken to be on its lower branch."""


class RecoveryThresholds(NamedTuple):
    self_discharge_per_s: float = 0.02 / SECONDS_PER_MONTH
    """SOC per second: the standard deviation of what a sleeping cell and its electronics lose."""
    carried_on_s: float = 1800.0
    """Seconds: over a gap this long, half of the recent current is taken to have gone on."""
    missed_share: float = 0.5
    """The share of the widening during a gap that is kept after it, when its charge has been guessed at."""
    unsettled_s: float = 30.0
    """Seconds: a gap this long leaves the faster RC pairs half unknown."""
    lost_sigma: Interval = Interval(0.1, 0.15)
    """SOC: a gap that adds this standard deviation restarts the filter, as a search then knows as much."""
    lost_support_s: Interval = Interval(0.25, 0.5)
    """Seconds by which the support must fall below zero for a restart. One contradiction does that."""
    woken_nis: Interval = Interval(3.0, 5.0)
    """NIS of the searched SOC against the kept one, across which a sleep is taken to have hidden a charge."""
    restart_fade: float = -0.2
    """A capacity fade below this restarts the filter and erases what it learned; -0.2 is a capacity a quarter
    above the tested one. A value below `bounds.fade` switches that off."""
    hiding_s: Interval = Interval(1e10, 2e10)
    """Seconds: a sleep comes to be long enough to hide a charge across this. No sleep is as long as 1e10."""
    woken_load_c: Interval = Interval(0.1, 0.2)
    """C: a first current across which such a sleep restarts the filter. The error of its drop would hide the
    few tens of millivolts by which a charge moves an LFP cell."""
    hidden_nis: Interval = Interval(2.0, 4.0)
    """NIS of the first voltage after such a sleep, across which the filter restarts."""
    hiding_error: Interval = Interval(0.3, 0.4)
    """The cell model's error over a charge's voltage, across which that charge could stay below
    `hidden_nis`."""


class AnchorThresholds(NamedTuple):
    near_full_v: Interval = Interval(-0.06, -0.04)
    """V above the voltage at which the lab's charges end, across which a charger is taken to hold it. It
    allows for a sensor's offset and a charger that hunts."""
    tapered_c: Interval = Interval(0.15, 0.25)
    """C: the current of the last minute must have fallen through this. Chargers stop at 0.02 to 0.1 C."""
    charging_c: Interval = Interval(0.005, 0.015)
    """C: the current of the last ten minutes must be above this, so that a braking pulse is no charge."""
    full_sigma: float = 0.003
    """SOC: how far apart two finished charges end. The charge that has yet to flow adds to it."""
    followed_sigmas: float = 2.0
    """Standard deviations: the most that the other states follow the SOC to full. Any more of the difference
    is taken for a wrong belief, and not for a wrong capacity or bias."""
    gain: float = 0.1
    """Per second: how fast an anchor takes hold, so that one wild reading does little."""
    counted_from: Interval = Interval(0.96, 0.98)
    """SOC across which a count of the capacity starts again, if the filter is surer than the count."""
    near_empty: Interval = Interval(0.1, 0.15)
    """SOC below which that count measures the capacity. The knee fixes the SOC there, even on LFP."""
    bias_share: float = 0.5
    """The share of the estimated bias that the count doubts as well, since a wrong capacity can pass for
    one."""
    useless_sigma: Interval = Interval(0.1, 0.15)
    """The count's standard deviation, across which it ceases to say anything of the capacity."""
    least_drawn: float = 0.3
    """The least share of the tested capacity that is divided by. No working cell holds less."""
    empty_sigma: float = 0.01
    """SOC: how far the knee may lie from the table's, however sure the filter is of it."""


class Bounds(NamedTuple):
    soc: Interval = Interval(-0.1, 1.002)
    """SOC: a cell can be drawn somewhat below the tested empty, and hardly be charged above full."""
    table_soc: Interval = Interval(-0.03, 1.002)
    """SOC: the same for a filter that cannot ignore the voltage below the table, such as a pack's cell."""
    soc_sigma: float = 0.3
    """SOC: the standard deviation of knowing nothing."""
    projection_sigmas: float = 1.0
    """Standard deviations: the most that the other states follow the SOC back to its bound in one step."""
    sensor_sigmas: float = 8.0
    """Prior standard deviations of the current's bias and the voltage's offset. More is a broken sensor."""
    model_error_sigmas: float = 10.0
    """Standard deviations of the lasting voltage error."""
    fade: Interval = Interval(-0.3, 1.5)
    """The tested capacity over the present one, less 1. The upper end is a cell with 40 % left."""
    resistance: Interval = Interval(-0.7, 4.0)
    """The growth of a resistance, as a share of the tested one: from a hot cell to a worn-out one."""
    hysteresis: Interval = Interval(-2.0, 2.0)
    """Twice the hysteresis state's own range, since the table's coefficient may be too small."""
    capacity_sigma: float = 0.01
    """The reported capacity is never surer than this share of itself. The table's errors return on every
    cycle, so no amount of data averages them away."""
    fade_sigma: float = 0.05
    """It is never surer than this share of its fade either, since the table is of a younger cell."""


class EnsembleThresholds(NamedTuple):
    aged_sigmas: float = 0.25
    """Prior standard deviations by which a resistance must have grown to count fully as a sign of ageing."""
    forgetting_gap_s: float = 10.5
    """Seconds: after a longer gap the other members start again, as their history misses the present."""
    member_nis: float = 8.0
    """NIS of a member against the filter at which its weight is a quarter. A net that far off has failed."""
    member_share: float = 0.5
    """The share of a measurement's worth that a member takes from the variance, because its errors last."""
    count_fade_share: float = 0.1
    """The share of the capacity's uncertainty that widens the count, which drifts by it only slowly."""
    count_variance_share: float = 0.5
    """The share of the estimate's variance in its difference from the count. The rest is common to both."""
    least_apart: float = 0.005
    """SOC: a difference between the count and the estimate that is never a sign of a stale guess."""
    stale_drift: float = 1e-5
    """SOC per second by which a count that disagrees widens, so that it is replaced in the end."""
    renewed_sigmas: float = 3.0
    """A count that starts again from the estimate gets this many of its standard deviations."""
    renewal_ratio: Interval = Interval(1.0, 2.0)
    """The count's standard deviation over that value, across which it starts again."""
    settled_support_s: Interval = Interval(10.0, 20.0)
    """Seconds of support that the filter needs for that, so that a glitch does not replace a good count."""


class PackThresholds(NamedTuple):
    turns: int = 6
    """Seconds between two voltages that a cell's filter takes. Differences between cells change slowly."""
    fade_sigma: float = 0.1
    """The spread of capacity between cells before any evidence, as a share. It must allow for a weak cell."""
    imbalance_sigma: float = 0.1
    """SOC: the spread between cells before any evidence. It must allow for a pack that was never balanced."""
    resistance_sigma: float = 0.1
    """The spread of resistance between cells before any evidence, as a share. It includes their contacts."""
    fade_drift: float = 1e-5
    """The process noise of a cell's capacity, as a share per root turn: about 2 % in a year."""
    imbalance_drift: float = 2e-5
    """SOC per root turn: the process noise of a cell's imbalance, for its self-discharge and its
    balancing."""
    resistance_drift: float = 1e-3
    """The process noise of a cell's resistance, as a share per root turn. It follows the cell's own heat."""
    channel_v: float = 0.0035
    """V: the lasting difference between two cells' voltage channels and open-circuit curves."""
    table_share: float = 0.7
    """The share of the table's lasting error that adds to it, as two cells are at different SOCs."""
    polarisation_share: float = 0.7
    """The share of a cell's own extra polarisation that adds to it, as its resistance may be in a contact."""
    error_per_soc: float = 2.5
    """The share of that difference that is forgotten per unit of SOC moved, as it belongs to one SOC."""
    error_per_turn: float = 1e-4
    """The share of it that is forgotten in each turn, so that most of a day at rest is one observation."""
    most_forgotten: float = 0.5
    """The most of it that one turn forgets, which keeps that process stable under a wild current."""
    noise_v: float = 0.005
    """V: the white noise between two channels, with what they differ by when read at different moments."""
    noise_share: float = 1.2
    """The multiple of the lasting difference that adds to that noise, for the part of it that changes
    fast."""
    fast_share: float = 3.0
    """The multiple of the table's fast error that adds to it. That error lasts for a few turns."""
    median_share: float = 2.0
    """The multiple of the voltage spanned by the median cell's uncertainty that adds to it. So no cell
    settles on a difference from an SOC that is still wrong, as when it alone is on the knee of an LFP
    curve."""
    least_slope_v: float = 0.01
    """V per unit of SOC: the least slope assumed, since a flat or falling table would teach the wrong way."""
    nis_gain: float = 0.05
    """Per turn: how fast the recent NIS follows the innovations. It spans about two minutes."""
    most_nis: float = 25.0
    """NIS: the most that one turn adds to the recent one, so that a spike alone is no lasting surprise."""
    outlier_nis: float = 10.0
    """NIS at which a reading's variance is doubled. That grows with its square, so outliers fade out."""
    surprise_nis: Interval = Interval(4.0, 16.0)
    """The recent NIS across which the imbalance starts to widen, so that a swapped cell is found again."""
    surprise_share: float = 0.2
    """The share of the SOC that would explain the innovation, by which it then widens in each turn."""
    fade: Interval = Interval(-0.5, 2.0)
    """The median capacity over a cell's, less 1: from twice the median capacity to a third of it."""
    resistance: Interval = Interval(-0.9, 10.0)
    """A cell's resistance over the median, less 1: from almost none up to a bad weld."""


class Thresholds(NamedTuple):
    error: ErrorThresholds = ErrorThresholds()
    """Where the cell model's voltage error grows."""
    sensors: SensorThresholds = SensorThresholds()
    """When a voltage reading is stuck, late, a jump, or a contradiction of the estimate."""
    correction: CorrectionThresholds = CorrectionThresholds()
    """How a doubtful reading is discounted."""
    start: StartThresholds = StartThresholds()
    """The first sample, and a restart."""
    recovery: RecoveryThresholds = RecoveryThresholds()
    """Gaps, sleep, and when the filter has lost the SOC."""
    bounds: Bounds = Bounds()
    """What a cell and its sensors can be."""
    anchors: AnchorThresholds = AnchorThresholds()
    """When a charge has finished, and when a discharge has measured the capacity."""
    ensemble: EnsembleThresholds = EnsembleThresholds()
    """How the other members and the counted charge are weighed against the filter."""
    pack: PackThresholds = PackThresholds()
    """The filters that follow each cell's difference from a pack's median cell."""
