<?xml version="1.0"?>
<package format="3">
  <name>knee_bringup</name>
  <version>0.2.1</version>
  <description>Launch files, default settings and the demo bag.</description>
  <maintainer email="knee-imu@example.invalid">The knee-imu project</maintainer>
  <license>Apache-2.0</license>

  <buildtool_depend>ament_cmake</buildtool_depend>
  <exec_depend>ament_index_python</exec_depend>
  <exec_depend>knee_app</exec_depend>
  <exec_depend>knee_common</exec_depend>
  <exec_depend>knee_fusion</exec_depend>
  <exec_depend>knee_imu_driver</exec_depend>
  <exec_depend>knee_monitor</exec_depend>
  <exec_depend>knee_rehab</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>ros2launch</exec_depend>
  <exec_depend>rviz2</exec_depend>
  <test_depend>ament_cmake_pytest</test_depend>
  <test_depend>launch_pytest</test_depend>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
