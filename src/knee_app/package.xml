<?xml version="1.0"?>
<package format="3">
  <name>knee_app</name>
  <version>0.2.1</version>
  <description>The knee command, and the pages in a browser.</description>
  <maintainer email="knee-imu@example.invalid">The knee-imu project</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>knee_analysis</exec_depend>
  <exec_depend>knee_common</exec_depend>
  <exec_depend>knee_fusion</exec_depend>
  <exec_depend>knee_imu_driver</exec_depend>
  <exec_depend>knee_io</exec_depend>
  <exec_depend>knee_monitor</exec_depend>
  <exec_depend>knee_rehab</exec_depend>
  <exec_depend>python3-aiohttp</exec_depend>
  <exec_depend>python3-click</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pydantic</exec_depend>
  <exec_depend>python3-segno</exec_depend>
  <exec_depend>python3-sqlalchemy</exec_depend>
  <exec_depend>python3-tqdm</exec_depend>
  <exec_depend>python3-transforms3d</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>std_srvs</exec_depend>
  <test_depend>python3-hypothesis</test_depend>
  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
