using System.Runtime.CompilerServices;
using static Kdbus.Protocol.ItemType;

namespace Kdbus.Core.Commands;

/// <summary>The size, flags and items that a command takes.</summary>
internal sealed class CommandSyntax
{
    public static readonly CommandSyntax Message = For<MessageHeader>(
        (ulong)(MessageFlags.ExpectReply | MessageFlags.NoAutoStart | MessageFlags.Signal),
        once: [Descriptors, ItemType.BloomFilter, DestinationName],
        repeatable: [ItemType.PayloadVec, ItemType.PayloadMemfd]);

    private const ulong AccessFlags = (ulong)(NodeAccess.Group | NodeAccess.World);

    private static readonly CommandSyntax BusMake =
        For<CommandHeader>(AccessFlags, [MakeName, BloomParameter], once: [SendMetadata]);
    private static readonly CommandSyntax EndpointMake = For<CommandHeader>(AccessFlags, [MakeName]);
    private static readonly CommandSyntax EndpointUpdate = For<CommandHeader>(repeatable: [ItemType.Name, ItemType.PolicyGrant]);

    private static readonly CommandSyntax Hello = For<HelloCommand>(
        (ulong)(HelloFlags.AcceptDescriptors | HelloFlags.Activator | HelloFlags.PolicyHolder | HelloFlags.Monitor),
        once: [ItemType.Name, ItemType.Credentials, ItemType.ProcessIds, SecurityLabel, Description],
        repeatable: [ItemType.PolicyGrant]);

    private static readonly CommandSyntax Update = For<CommandHeader>(
        once: [SendMetadata, ReceiveMetadata], repeatable: [ItemType.Name, ItemType.PolicyGrant]);

    private static readonly CommandSyntax ByeBye = For<CommandHeader>();
    private static readonly CommandSyntax Free = For<FreeCommand>();
    private static readonly CommandSyntax ConnectionInfo = For<InfoCommand>(once: [ItemType.Name]);
    private static readonly CommandSyntax BusCreatorInfo = For<InfoCommand>();

    private static readonly CommandSyntax List = For<ListCommand>(
        (ulong)(ListFlags.Unique | ListFlags.Names | ListFlags.Activators | ListFlags.Queued));

    private static readonly CommandSyntax Send = For<SendCommand>((ulong)SendFlags.SyncReply, once: [CancelDescriptor]);
    private static readonly CommandSyntax Receive =
        For<ReceiveCommand>((ulong)(ReceiveFlags.Peek | ReceiveFlags.Drop | ReceiveFlags.UsePriority));

    private static readonly CommandSyntax NameAcquire = For<CommandHeader>(
        (ulong)(NameFlags.ReplaceExisting | NameFlags.AllowReplacement | NameFlags.Queue), [ItemType.Name]);

    private static readonly CommandSyntax NameRelease = For<CommandHeader>(mandatory: [ItemType.Name]);

    private static readonly CommandSyntax MatchAdd = For<MatchCommand>(
        (ulong)MatchFlags.Replace,
        repeatable: [BloomMask, Id, DestinationId, ItemType.Name, IdAdd, IdRemove, NameAdd, NameRemove, ItemType.NameChange]);

    private static readonly CommandSyntax MatchRemove = For<MatchCommand>();

    private static readonly CommandSyntax AfBus = For<AfBusCommand>(once: [ItemType.Name]);

    public required int FixedSize { get; init; }

    public required ulong Flags { get; init; }

    public required ItemSet Accepted { get; init; }

    public required ItemSet Mandatory { get; init; }

    public required ItemSet Repeatable { get; init; }

    /// <summary>Returns the syntax of a command, or null if there is no such command.</summary>
    public static CommandSyntax? Of(Command command) => command switch
    {
        Command.Send => Send,
        Command.Receive => Receive,
        Command.Free => Free,
        Command.BusMake => BusMake,
        Command.EndpointMake => EndpointMake,
        Command.EndpointUpdate => EndpointUpdate,
        Command.Hello => Hello,
        Command.Update => Update,
        Command.ByeBye => ByeBye,
        Command.ConnectionInfo => ConnectionInfo,
        Command.BusCreatorInfo or Command.Survey => BusCreatorInfo,
        Command.List => List,
        Command.NameAcquire => NameAcquire,
        Command.NameRelease => NameRelease,
        Command.MatchAdd => MatchAdd,
        Command.MatchRemove => MatchRemove,
        Command.AfBus => AfBus,
        _ => null,
    };

    private static CommandSyntax For<T>(
        ulong flags = 0, ReadOnlySpan<ItemType> mandatory = default, ReadOnlySpan<ItemType> once = default,
        ReadOnlySpan<ItemType> repeatable = default) where T : unmanaged => new()
        {
            FixedSize = Unsafe.SizeOf<T>(),
            Flags = flags,
            Accepted = ItemSet.Of([Negotiate, .. mandatory, .. once, .. repeatable]),
            Mandatory = ItemSet.Of(mandatory),
            Repeatable = ItemSet.Of(repeatable),
        };
}
