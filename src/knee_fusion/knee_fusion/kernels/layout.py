"""Where each quantity sits in the arrays that the kernels pass along.

A joint has two sensors: 0 is the proximal one (for the knee, the thigh's) and 1 the distal.
"""

from knee_common import samples
from knee_common.state import Flag

GRAVITY = samples.GRAVITY_M_S2
ACC, GYR, MAG = samples.ACC.start, samples.GYR.start, samples.MAG.start
SIGNALS = samples.MAG.stop  # the channels that the filter reads

GAP, SETTLING, SLIPPED = int(Flag.GAP), int(Flag.SETTLING), int(Flag.SLIPPED)
BAD_SAMPLE, CLIPPED = int(Flag.BAD_SAMPLE), int(Flag.CLIPPED)
INCONSISTENT = int(Flag.INCONSISTENT)
PUBLIC_FLAGS = 0xFFFF
GYR_CLIPPED = 1 << 16

LANES = 8  # samples whose angles are worked out at once

# A preintegrated increment, (2, INCREMENT_WIDTH): what each sensor measured over one step of the
# filter, about 40 ms, in its axes at the step's start.
DELTA_Q = 0  # the rotation, as a quaternion
DELTA_V = 4  # integral of specific force
DELTA_P = 7  # its double integral
DELTA_ANGLE = 10  # integral of angular rate
MEAN_MAG = 13  # mean magnetic field; zero without one
RATE_SQUARED = 16  # integral of squared angular rate
DELTA_Q_VAR = 17  # variance that the step adds to orientation
DELTA_V_VAR = 18  # and to velocity
STILL_S = 19  # how long the sensor has been still
DT = 20
INCREMENT_WIDTH = 21

# A partial increment, (2, PARTIAL_WIDTH): from the start of its step to one sample.
PARTIAL_DELTA_Q = 0
PARTIAL_S = 4
PARTIAL_VAR = 5
PARTIAL_WIDTH = 6

# The filter's state. Where each sensor has its own part, that of sensor s is 3 * s past the name.
ATTITUDE = 0  # error of orientation, a rotation vector in the world
VELOCITY = 6  # in the world
SEPARATION = 12  # position of sensor 0 less that of sensor 1, in the world
REST_DRIFT = 15  # drift of relative heading since both sensors came to rest
MOVED = 16  # the prediction moves the states before this, and leaves the others
GYR_BIAS = 16
LEVER = 22  # from the sensor to the joint's centre, in the sensor's axes
ACC_BIAS = 28
MAG_OFFSET = 34  # relative heading that the magnetometers show when the true one is right
LAG = 35  # how far sensor 1's stamps are ahead; estimated only while it is given a variance
STATES = 36
# Nothing shows the common heading, so sensor 0's is taken as exact. Sensor 1's is then relative.
COMMON_HEADING, HEADING = ATTITUDE + 2, ATTITUDE + 5

# What the filter remembers besides its state.
AGE_S = 0  # since the start
RESTING = 1
MAG_RATIO = 2  # of the two magnetic strengths, as a logarithm, when MAG_OFFSET was set
MAG_DIP = 3  # and the difference of their dips
MAG_TRUST_S = 4  # how long the magnetometers have agreed with the joint
NIS_RECENT = 5  # running mean of the joint centre's normalised innovation squared (NIS)
COST = 6  # negative log likelihood of the joint's measurements so far, doubled
NIS_BASELINE = 7  # its mean over much brisk movement: a measure of this leg's soft tissue
NIS_BASELINE_S = 8  # how much movement that mean holds
NIS_SUSTAINED = 9  # its capped mean over some seconds of any movement
MEMORY_WIDTH = 10

# An estimate, (EST_WIDTH,): the filter's output after a step.
EST_Q = 0  # q_world_sensor, at 4 * s
EST_GYR_BIAS = 8  # at 3 * s
EST_TILT_VAR = 14  # of relative orientation, about a horizontal axis
EST_HEADING_VAR = 15
EST_AGE_S = 16
EST_MAG_USED = 17
EST_EXCESS_NIS = 18
EST_LEVER = 19  # at 3 * s
EST_NIS_BASELINE = 25
EST_INCONSISTENT = 26
EST_RANGE = 27  # which of `joint_range`'s ranges the next rows must keep to
EST_WIDTH = 28

# The record of a step that the smoother needs, (RECORD_ROWS, STATES + 1).
MAX_UPDATES = 11
RECORD_UPDATES = 0  # two rows each: the gain, followed by innovation / variance; the Jacobian
RECORD_ATTITUDE = 2 * MAX_UPDATES  # the covariance's first six rows after the step
RECORD_MOTION = RECORD_ATTITUDE + 6  # what the transition depends on:
MOTION_Q = 0  # q_world_sensor in mid-step, at 4 * s
MOTION_DELTA_V = 8  # in the world, at 3 * s
MOTION_DT = 14
MOTION_NEW_DRIFT = 15  # whether the state was set afresh
MOTION_NEW_OFFSET = 16
MOTION_UPDATES = 17  # how many were made
RECORD_ROWS = RECORD_MOTION + 1

# A joint's anatomy, (ANATOMY_WIDTH,).
MOUNT_Q = 0  # q_sensor_bone, at 4 * s
LAXITY = 8  # standard deviations of the rotations about x and y; zero assumes no anatomy
SIGNS = 10  # from Z-X-Y angles to anatomical ones
ZERO_SD = 13
AXIS_SD, AXIS_UNKNOWN = 16, 1.0
SKIN_SD = 17  # error from soft tissue, for each unit of NIS_BASELINE
HABIT = 18  # where each bone usually sees the other's z axis, (x, y) at 2 * s
ANATOMY_WIDTH = 22
