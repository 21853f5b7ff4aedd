"""Sample blocks, frames and signs, settings and errors."""

# ROS reads each package.xml as plain data, so those repeat this. A test keeps them equal.
__version__ = "0.2.1"
