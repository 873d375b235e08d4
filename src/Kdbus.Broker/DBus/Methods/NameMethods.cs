using System.Text;
using Kdbus.Core.Names;
using Kdbus.Core.Policy;
using Kdbus.Core.State;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus.Methods;

/// <summary>The driver's methods about names, which are those of Core's one registry.</summary>
internal static class NameMethods
{
    [Flags]
    private enum RequestFlags : uint
    {
        AllowReplacement = 1,
        ReplaceExisting = 2,
        DoNotQueue = 4,
    }

    private enum RequestResult : uint
    {
        PrimaryOwner = 1,
        InQueue = 2,
        Exists = 3,
        AlreadyOwner = 4,
    }

    private enum ReleaseResult : uint
    {
        Released = 1,
        NonExistent = 2,
        NotOwner = 3,
    }

    public static DBusError NoOwner(byte[] name) =>
        DBusErrors.Named("NameHasNoOwner", $"Could not get owner of name '{Quote(name)}': no such name");

    /// <summary>Decodes a name for an error text. It is cut short, since a caller may give one of any length.</summary>
    public static string Quote(byte[] name) => Encoding.UTF8.GetString(name, 0, Math.Min(name.Length, AbiLimits.NameLength));

    public static DBusError? RequestName(DriverCall call)
    {
        (Connection caller, byte[] name, var request) = (call.Caller, call.ReadBytes(), (RequestFlags)call.ReadUInt32());
        if (CheckOwnable(name) is DBusError error)
            return error;

        NameFlags flags = (request.HasFlag(RequestFlags.AllowReplacement) ? NameFlags.AllowReplacement : 0)
            | (request.HasFlag(RequestFlags.ReplaceExisting) ? NameFlags.ReplaceExisting : 0)
            | (request.HasFlag(RequestFlags.DoNotQueue) ? 0 : NameFlags.Queue);
        Refusal refusal = call.Bus.Names.Request(caller, null, name, flags, NameRules.DBus, out bool isQueued);
        if (refusal == Refusal.OwnDenied)
        {
            return DBusErrors.AccessDenied(
                $"Connection \"{caller.Id}\" is not allowed to own the service \"{Quote(name)}\" due to security policies");
        }
        if (refusal == Refusal.TooManyNames)
        {
            return DBusErrors.LimitsExceeded(NameRegistry.IsAtNameLimit(caller, NameRules.DBus)
                ? $"Connection \"{caller.Id}\" is not allowed to own more services (max_names_per_connection)"
                : $"The user of \"{caller.Id}\" is not allowed to own more services (NamesPerUser)");
        }
        return call.Return((uint)(refusal switch
        {
            Refusal.None => isQueued ? RequestResult.InQueue : RequestResult.PrimaryOwner,
            Refusal.AlreadyOwner => RequestResult.AlreadyOwner,
            _ => RequestResult.Exists,
        }));
    }

    public static DBusError? ReleaseName(DriverCall call)
    {
        byte[] name = call.ReadBytes();
        if (CheckOwnable(name) is DBusError error)
            return error;
        bool exists = call.Bus.FindOwner(call.Caller, name) is not null;
        return call.Return((uint)(call.Bus.Names.Release(call.Caller, name) == Refusal.None ? ReleaseResult.Released
            : exists ? ReleaseResult.NotOwner
            : ReleaseResult.NonExistent));
    }

    public static DBusError? NameHasOwner(DriverCall call)
    {
        bool hasOwner = call.Bus.FindOwner(call.Caller, call.ReadBytes()) is not null;
        return call.Return(body => body.WriteBoolean(hasOwner));
    }

    public static DBusError? GetNameOwner(DriverCall call)
    {
        byte[] name = call.ReadBytes();
        return call.Bus.FindOwner(call.Caller, name) is Connection owner ? call.Return(owner.UniqueName) : NoOwner(name);
    }

    public static DBusError? ListQueuedOwners(DriverCall call)
    {
        byte[] name = call.ReadBytes();
        if (call.Bus.FindOwner(call.Caller, name) is not Connection owner)
            return NoOwner(name);
        IEnumerable<Connection> waiters = call.Bus.Names.Find(name)?.Waiters.Select(claim => claim.Connection) ?? [];
        return call.Return(
            waiters.Where(waiter => AccessPolicy.MayKnowOf(call.Caller, waiter)).Prepend(owner).Select(peer => peer.UniqueName));
    }

    public static DBusError? ListNames(DriverCall call) => call.Return([
        call.Bus.Driver!.UniqueName,
        .. call.Bus.PeersVisibleTo(call.Caller).Select(peer => peer.UniqueName),
        .. call.Bus.NamesVisibleTo(call.Caller).Where(name => name.Owner != name.Activator).Select(name => name.Text)]);

    private static DBusError? CheckOwnable(byte[] name) => DBusNames.IsOwnable(name)
        ? null
        : DBusErrors.InvalidArgs($"\"{Quote(name)}\" is not a well-known name that a connection can own");
}
