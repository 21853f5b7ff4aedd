<?xml version="1.0"?>
<package format="3">
  <name>knee_analysis</name>
  <version>0.2.1</version>
  <description>Result tables, summaries and the report.</description>
  <maintainer email="knee-imu@example.invalid">The knee-imu project</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>knee_common</exec_depend>
  <exec_depend>knee_fusion</exec_depend>
  <exec_depend>knee_imu_driver</exec_depend>
  <exec_depend>knee_io</exec_depend>
  <exec_depend>knee_monitor</exec_depend>
  <exec_depend>knee_rehab</exec_depend>
  <exec_depend>python3-jinja2</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pydantic</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <test_depend>python3-hypothesis</test_depend>
  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
