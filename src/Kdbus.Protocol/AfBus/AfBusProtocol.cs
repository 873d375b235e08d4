namespace Kdbus;

/// <summary>What the packets of an AF_BUS bus are. Master and clients must agree on it.</summary>
public enum AfBusProtocol
{
    /// <summary>Any bytes.</summary>
    Plain = 0,

    /// <summary>One D-Bus message each. A multicast reaches only the clients whose match rules accept it.</summary>
    DBus = 1,
}
