namespace Kdbus.Protocol.DBus;

/// <summary>A part of an array of numbers that has been received, but is not yet in the memory of its message's body.</summary>
internal interface IBodyGap
{
    /// <summary>Puts the bytes in their place, unless they are there already.</summary>
    void Fill();
}
