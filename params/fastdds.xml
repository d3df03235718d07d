<?xml version="1.0" encoding="UTF-8"?>
<!-- A Fast DDS profile for a program that publishes images. dataset_player and driver:=true load it by themselves.

     By default a publisher has 512 kB of shared memory. The images of one frame overwrite each other and the IMU's
     messages there before they are read, and what is lost may be sent again only after 3 s. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>large_shared_memory</transport_id>
      <type>SHM</type>
      <segment_size>16777216</segment_size>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="viewmap" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>large_shared_memory</transport_id>
      </userTransports>
    </rtps>
  </participant>
</profiles>
