<node>
  <interface name="com.example.Greeter">
    <method name="Greet">
      <arg name="name" type="s" direction="in"/>
      <arg name="greeting" type="s" direction="out"/>
    </method>
  </interface>
</node>
