namespace Kdbus.Core.State;

/// <summary>A D-Bus error: its name, and its text for people.</summary>
internal sealed record DBusError(string Name, string Text);

/// <summary>Why a call, or a send that waited, has failed.</summary>
/// <param name="Reason">What a kdbus peer is told.</param>
/// <param name="Error">What a D-Bus peer is told, if there is more to say than the reason.</param>
internal readonly record struct CallFailure(Refusal Reason, DBusError? Error = null)
{
    public static implicit operator CallFailure(Refusal reason) => new(reason);
}
