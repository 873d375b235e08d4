using Kdbus.Core.State;

namespace Kdbus.Broker.DBus;

/// <summary>All that is needed to answer a call to the driver, at once or later.</summary>
/// <param name="Caller">Who gets the answer.</param>
/// <param name="Serial">The serial of the call.</param>
/// <param name="Member">The method that was called.</param>
/// <param name="AcceptsError">Whether the caller is to be told of a failure.</param>
/// <param name="ExpectsReturn">Whether it is to be told of success.</param>
internal readonly record struct PendingCall(Connection Caller, uint Serial, string Member, bool AcceptsError, bool ExpectsReturn);
