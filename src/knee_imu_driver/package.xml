<?xml version="1.0"?>
<package format="3">
  <name>knee_imu_driver</name>
  <version>0.2.1</version>
  <description>Sources of IMU samples, and the driver node.</description>
  <maintainer email="knee-imu@example.invalid">The knee-imu project</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>knee_common</exec_depend>
  <exec_depend>knee_io</exec_depend>
  <exec_depend>python3-bleak</exec_depend>
  <exec_depend>python3-libgpiod</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-serial</exec_depend>
  <exec_depend>python3-smbus2</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <test_depend>python3-hypothesis</test_depend>
  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
