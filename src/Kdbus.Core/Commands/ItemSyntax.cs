namespace Kdbus.Core.Commands;

/// <summary>Checks the payload of an item against its type, whichever command it is in.</summary>
internal static class ItemSyntax
{
    public static Refusal Check(Item item)
    {
        int length = item.Payload.Length;
        return item.Type switch
        {
            ItemType.PayloadVec => Require(length == 16 && item.As<PayloadVec>().Size != 0),
            ItemType.PayloadMemfd when length != 24 || item.As<PayloadMemfd>().Size == 0 => Refusal.BadItemPayload,
            ItemType.PayloadMemfd => item.As<PayloadMemfd>().Descriptor < 0 ? Refusal.BadDescriptor : Refusal.None,
            ItemType.Negotiate => Require(length % 8 == 0),
            ItemType.Descriptors => Require(length % 4 == 0),
            ItemType.CancelDescriptor => Require(length == 4),
            ItemType.BloomParameter or ItemType.IdAdd or ItemType.IdRemove => Require(length == 16),
            ItemType.BloomFilter => Require(length >= 8),
            ItemType.SendMetadata or ItemType.ReceiveMetadata or ItemType.Id or ItemType.DestinationId => Require(length == 8),
            ItemType.Credentials => Require(length == 64),
            ItemType.PolicyGrant or ItemType.ProcessIds => Require(length == 24),
            ItemType.Name or ItemType.DestinationName or ItemType.SecurityLabel => Require(IsString(item.Payload)),
            ItemType.NameAdd or ItemType.NameRemove or ItemType.NameChange =>
                Require(
                    length == NameChange.Length || (length > NameChange.Length && IsString(item.Payload[NameChange.Length..]))),
            ItemType.MakeName or ItemType.Description => CheckLabel(item),
            _ => Refusal.None,
        };
    }

    private static Refusal CheckLabel(Item item) =>
        item.Payload.Length > AbiLimits.LabelLength + 1 ? Refusal.LabelTooLong
        : IsString(item.Payload) && NameSyntax.IsLabel(item.Text) ? Refusal.None
        : Refusal.BadLabel;

    private static bool IsString(ReadOnlySpan<byte> bytes) => !bytes.IsEmpty && bytes.IndexOf((byte)0) == bytes.Length - 1;

    private static Refusal Require(bool isWellFormed) => isWellFormed ? Refusal.None : Refusal.BadItemPayload;
}
