namespace Kdbus.Protocol;

/// <summary>The sixteen kdbus commands, by their ioctl numbers.</summary>
internal enum Command : uint
{
    BusMake = 0x40189500,
    EndpointMake = 0x40189510,
    EndpointUpdate = 0x40189511,
    Hello = 0xC0609580,
    Update = 0x40189581,
    ByeBye = 0x40189582,
    Free = 0x40209583,
    ConnectionInfo = 0x80389584,
    BusCreatorInfo = 0x80389585,
    List = 0x80289586,
    Send = 0x40389590,
    Receive = 0x80409591,
    NameAcquire = 0x401895A0,
    NameRelease = 0x401895A1,
    MatchAdd = 0x402095B0,
    MatchRemove = 0x402095B1,

    /// <summary>An extension of the native transport, not part of kdbus. See <see cref="AfBusCommand"/>.</summary>
    AfBus = 0x4030AF00,

    /// <summary>An extension of the native transport, not part of kdbus. See <see cref="Native.SurveyHeader"/>.</summary>
    Survey = 0x8038AF01,
}
