"""Every threshold by which the state of a pulsation is classified.

Amplitudes are compared in their logarithms, so a small change is a relative one. The size of a
mode is the square root of its energy over that of the leading mode. Speeds and rates are in
the unit of `samples.time_scale`.
"""

# Where to look, as shares of the run's length.
TAIL = 0.2  # trends are those of this last part
LONG_TAIL = 0.5  # a trend that a flow could give by chance must hold over this part too
FEWEST_BLOCKS = 5  # in either part
HORIZON = 9  # a verdict should stand for this many more lengths of the run

# A mode has levelled off if all three of these hold.
STALLED = 0.05  # its growth rate, over the linear one
LEVEL = 0.02  # the change of amplitude that may still be to come
NONLINEARITY = 100.0  # no linear growth rate over this times the speed squared can have saturated
STABLE_MODE_STRICTNESS = 10  # a cycle of a linearly stable mode is possible, but must stall further

# The other modes, beside one that has levelled off.
FAINT = 0.01  # a mode of this size does not count
LISTED = FAINT / 10  # but one of this size is still listed
OTHER_LEVEL = 0.05  # the change that may still be to come in one that counts
PERIODIC = 0.03  # the part of momentum_z that may be irregular in a limit cycle
WEAKLY_UNSTABLE = 0.1  # of the leader's linear rate; such a mode is taken to be held down
SUPPRESSED = 10  # a mode has lost if its amplitude has fallen by this factor
SATURATED = 0.1  # the leader has been saturated while it was this near its last amplitude
GROWTH_TIMES_TO_EMERGE = 100  # from round-off, even at a fifth of the linear rate
CLEAR_RISE = 1.0  # e-foldings, more than noise gives a faint mode
MIXED = 0.05  # a second mode of this amplitude over the first's leaves no one period to fold on

# A horizontal flow forces the modes at random, if its speed exceeds both of these.
FORCING_SPEED = 1e-3
FORCING_SHARE = 0.02  # of the leading mode's amplitude

# In such a flow.
FORCED = 0.15  # replaces LEVEL and FAINT; twice this replaces PERIODIC
GROWTH_TIMES_LEVEL = FORCED / STALLED  # after which a trend that had not stalled would show
GROWTH_TIMES_TO_STAND_OUT = 4.0  # after which an unstable mode would rise above the forcing
OWN_CYCLE_SHARE = 0.1  # of the kinetic energy, for a cycle to be the mode's own
NEAR_LINEAR = 0.3  # a short run's trend is believed if it is this near the linear rate
UNSETTLED = 0.5  # e-foldings of steady change in the flow itself
SIGNIFICANT = 2.0  # standard errors, for a measured rate to have a sign

# Without radial motion.
DIED_AWAY = 1e-3  # the speed over its peak, and the modes' amplitudes over the speed
NON_RADIAL = 0.05  # the radial modes' amplitudes over the speed
COMPETING_FLOW = 0.1  # a growing horizontal speed matters once it is this much of the vertical one
