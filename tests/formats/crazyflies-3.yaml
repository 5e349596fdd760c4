fileversion: 3
robots:
  leader:
    enabled: true
    uri: radio://0/80/2M/E7E7E7E701
    initial_position: [-2.8, -0.56, 0.0]
    type: cf21
  follower_0:
    enabled: true
    uri: radio://0/80/2M/E7E7E7E702
    initial_position: [-3.3, -0.06, 0.0]
    type: cf21
  follower_1:
    enabled: true
    uri: radio://0/80/2M/E7E7E7E703
    initial_position: [-3.8, -1.06, 0.0]
    type: cf21
robot_types:
  cf21:
    motion_capture: {tracking: vendor}
    big_quad: false
    battery: {voltage_warning: 3.8, voltage_critical: 3.7}
all:
  firmware_logging: {enabled: false}
  firmware_params:
    commander: {enHighLevel: 1}
    stabilizer: {estimator: 2, controller: 2}
  reference_frame: world
  broadcasts: {num_repeats: 15, delay_between_repeats_ms: 1}
