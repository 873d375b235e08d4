namespace Kdbus.DBus.Tests;

/// <summary>A descriptor to pass, with a way to tell its copies and to see the last of them closed.</summary>
internal sealed class Token : IDisposable
{
    private readonly Descriptor _kept;
    private Descriptor _passed;

    public Token() => UnixSocket.CreatePair(blocking: false, out _kept, out _passed).OrThrow("make a socket pair");

    public Descriptor Descriptor => _passed;

    /// <summary>Closes the copy.</summary>
    public void AssertSameAs(Descriptor copy)
    {
        copy.Write([1]);
        copy.Close();
        Assert.Equal(1, _kept.Read(new byte[2]).Count);
    }

    public void AssertNobodyElseHoldsIt()
    {
        _passed.Close();
        _passed = Descriptor.None;
        Patience.Until(() => _kept.Poll(PollEvents.HangUp, 100) != PollEvents.None, "the bus has closed the descriptor");
    }

    public void Dispose() => Descriptor.CloseAll([_kept, _passed]);
}
