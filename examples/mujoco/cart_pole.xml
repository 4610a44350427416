<!-- The true plant. Its cart is 5% lighter than the model's, and its rod 5% heavier. -->
<mujoco model="cart-pole">
  <option timestep="0.001" integrator="RK4" gravity="0 0 -9.81">
    <flag contact="disable"/>
  </option>
  <worldbody>
    <body name="cart">
      <joint name="position" type="slide" axis="1 0 0"/>
      <geom type="box" size="0.1 0.05 0.03" mass="0.95"/>
      <body name="pole">
        <joint name="angle" type="hinge" axis="0 1 0"/>
        <geom type="cylinder" fromto="0 0 0 0 0 1" size="0.004" mass="0.105"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <motor joint="position" ctrlrange="-4 4"/>
  </actuator>
</mujoco>
